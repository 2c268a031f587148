"""CNVkit's `.cns`, which holds one sample a file."""

import re

import numpy as np

from streamhaar_storage.lazy import Array
from streamhaar_storage.writers.export import Export, distinct, six_decimals, text_rows, write_line

_HEADER = ("chromosome", "start", "end", "gene", "log2", "probes", "weight")
_CNVKIT_NAMES = {"baf": "baf", "copies": "cn", "major": "cn1", "minor": "cn2"}


def write(export: Export) -> None:
    """One sample may go to PATH.cns. Otherwise PATH is a folder, with a file for each."""
    names = [name for cohort in export.cohorts for name in cohort.names]
    if len(names) == 1 and export.path.name.lower().endswith(".cns"):
        places = [export.path]
    else:
        stems = distinct(names, [_file_stem(name) for name in names], fold=str.casefold)
        places = [export.path / f"{stem}.cns" for stem in stems]
    staged = {name: export.outputs.stage(place) for name, place in zip(names, places, strict=True)}
    held = export.cohorts[0].call_columns + export.cohorts[0].allele_columns
    more = {column: name for column, name in _CNVKIT_NAMES.items() if column in held}
    for path in staged.values():
        with path.open("wb") as file:
            write_line(file, *_HEADER, *more.values())
    for files in export.answers(_files, is_safe=False, more=list(more)):
        for name, lines in files.items():
            with staged[name].open("ab") as file:
                file.write(lines)


def _files(rows: Array, frame: dict[str, Array], more: list[str]) -> dict[str, bytes]:
    """Each sample's lines."""
    files, firsts = {}, np.flatnonzero(np.diff(rows["sample"], prepend=-1))
    for own in map(slice, firsts, [*firsts[1:], len(rows)]):
        segments = rows[own]
        places = frame["chrom"][own], segments["start"], segments["end"], "-"
        values = six_decimals(segments["mean"]), segments["probes"], segments["weight"]
        extras = (frame[column][own] for column in more)
        files[frame["sample"][own.start]] = text_rows(*places, *values, *extras, unknown="")
    return files


def _file_stem(name: str) -> str:
    """No separator, no leading dot or dash, and short enough for any file system."""
    stem = re.sub(r"[^\w .,+()-]|^[ .+-]|[ .]$", "_", name)
    return stem.encode()[:200].decode(errors="ignore") or "_"
