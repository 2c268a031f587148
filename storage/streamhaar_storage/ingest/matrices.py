"""Which .bim, .fam and matrix of B-allele fractions go with each matrix of log2 ratios."""

import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamhaar_storage.errors import InputError, format_names
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.ingest.parsing import Parse
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.packing import likeness, packed
from streamhaar_storage.ingest.spooling import Spooled, spool_reading
from streamhaar_storage.lazy import Array
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.formats.uk_biobank import FamFile, read_fam, read_matrices
from streamhaar_storage.readers.reading import LAYOUT_OPTIONS, QUALITY_OPTIONS, refuse_options
from streamhaar_storage.readers.text.files import TextFile

_CHROMOSOME = re.compile(r"(?i)(?:chr|(?<![a-z])c)(\d+|XY|X|Y|MT?)(?![a-z0-9])")
_FRACTIONS = re.compile(r"(?i)baf|ukb22437")  # the second is its field's number
_FEW_BATCHES = 64
_KIND = re.compile(r"(?i)\.(bim|fam|bed)(\.gz)?$")


def has_matrices(inputs: Sequence[Input]) -> bool:
    return any(isinstance(at, Location) and _kind(at) in ("bim", "fam") for at in inputs)


def _kind(file: Location) -> str:
    if found := _KIND.search(file.name):
        return found[1].lower()
    return "baf" if _FRACTIONS.search(file.name) else "l2r"


def _chromosome(file: Location) -> str | None:
    return found[1].upper() if (found := _CHROMOSOME.search(file.name)) else None


def matrix_parses(
    inputs: Sequence[Input], options: ReadOptions
) -> tuple[list[Parse], list[FamFile]]:
    """PLINK's .bed of genotypes is passed over."""
    kinds: dict[str, list[Location]] = {kind: [] for kind in ("l2r", "baf", "bim", "fam", "bed")}
    for file in (at for at in inputs if isinstance(at, Location)):
        kinds[_kind(file)].append(file)
    if lacking := [kind for kind in ("l2r", "bim", "fam") if not kinds[kind]]:
        raise InputError(
            f"beside {[*kinds['bim'], *kinds['fam']][0]} there is no {' or '.join(lacking)} file; "
            "give each matrix of log2 ratios (l2r) with its .bim, any of BAF, and a .fam"
        )
    fams = {at: read_fam(TextFile(at, options.encoding)) for at in kinds["fam"]}
    if all(one.names == fams[kinds["fam"][0]].names for one in fams.values()):
        del kinds["fam"][1:]

    def beside(ratios: Location, kind: str) -> Location:
        files, chromosome = kinds[kind], _chromosome(ratios)
        own = [at for at in files if _chromosome(at) == chromosome]
        if (
            not own
            and len(files) == 1
            and (kind == "fam" or not (chromosome and _chromosome(files[0])))
        ):
            own = files
        if len(own) != 1:
            raise InputError(
                f"{ratios} needs one {kind} file, among {format_names([at.name for at in files])}; "
                "name each for its chromosome, as in ukb_snp_chr1_v2.bim"
            )
        return own[0]

    parses, unused = [], set(kinds["baf"])
    for ratios in kinds["l2r"]:
        baf = beside(ratios, "baf") if kinds["baf"] else None
        sources = ratios, beside(ratios, "bim"), *([baf] if baf else [])
        unused -= {baf}
        parses.append(
            Parse(sources, partial(_spool, sources, fams[beside(ratios, "fam")], options))
        )
    for file in unused:
        raise InputError(
            f"{file} has no matrix of log2 ratios beside it; give that, or leave it out"
        )
    return parses, [fams[at] for at in kinds["fam"]]


def _spool(
    sources: tuple[Location, ...],
    people: FamFile,
    options: ReadOptions,
    scratch: Scratch,
    threads: int,
) -> Spooled:
    ratios, bim, *baf = texts = [TextFile(at, options.encoding) for at in sources]
    refuse_options(
        ratios, options, (*LAYOUT_OPTIONS, *QUALITY_OPTIONS, "value_columns"), "matrix", starts=1
    )
    reading = read_matrices(ratios, baf[0] if baf else None, bim, people)
    if scratch.shared:  # a worker packs all that it parses
        return spool_reading(reading, texts, options, scratch, threads)
    spooled = spool_reading(reading, texts, options, own := Scratch(), threads)
    # A few samples would be a small read from each batch of rows, so many batches are made one.
    if sum(map(len, (sheet := spooled.sheets[0]).pieces.values())) <= _FEW_BATCHES:
        return spooled
    like = likeness(sheet, {})
    shutil.copy(own.folder / like.design, scratch.folder)
    return replace(spooled, sheets=[packed([sheet], like, Spool(scratch))])


def annotations_of(fams: Sequence[FamFile], samples: Array) -> dict[str, Array]:
    known: dict[str, dict[str, str]] = {}
    for people in fams:
        for title, values in people.annotations.items():
            known.setdefault(title, {}).update(zip(people.names, values, strict=True))
    return {
        title: np.array([values.get(name, "") for name in samples], object)
        for title, values in known.items()
        if any(values.values())
    }
