"""cBioPortal's segment file, 0-based and half-open, and its meta file."""

import re

from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.model.genome import build_named
from streamhaar_storage.writers.export import Export
from streamhaar_storage.writers.human import human_names, write_human_seg

_NAMES = {"GRCh37": "hg19", "GRCh38": "hg38"}


def write(export: Export) -> None:
    given = export.options.get("genome")
    build = build_named(given) if given else export.cohorts[0].probes.genome
    genome = _NAMES.get(build.name) if build else None
    study = export.options.get("study") or re.sub(r"\W", "_", export.stem, flags=re.ASCII)
    if given and genome is None:
        raise InputError(f"cBioPortal's genome must be hg19 or hg38; got {given!r}")
    if not re.fullmatch(r"[\w.-]+", study) or not export.path.name.isprintable():
        raise InputError(
            f"the study {study!r} and the file's name must be plain text; choose others"
        )
    meta = {
        "cancer_study_identifier": study,
        "genetic_alteration_type": "COPY_NUMBER_ALTERATION",
        "datatype": "SEG",
        "reference_genome_id": genome or "",
        "description": "Copy-number segments from streamhaar",
        "data_filename": export.path.name,
    }
    names = human_names(export.cohorts[0].probes, "cBioPortal")
    beside = export.beside(f"meta_{export.stem.removeprefix('data_')}.txt")
    with export.open() as file, export.open(beside) as meta_file:
        meta_file.write("".join(f"{key}: {value}\n" for key, value in meta.items()).encode())
        write_human_seg(export, file, names, first_base=0)
    if build and genome is None:
        warn(f"cBioPortal takes hg19 or hg38, not {build.name}, so {beside} names no genome")
    elif genome is None:
        warn(
            f"no genome build is assumed, so {beside} has a blank reference_genome_id; give "
            "--genome"
        )
