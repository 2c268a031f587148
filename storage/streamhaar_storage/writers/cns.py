"""CNVkit's `.cns`, which holds one sample a file."""

import re

import numpy as np

from .export import Export, distinct, six_decimals, write_line, write_rows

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
    for cohort, rows, frame in export.frames(safe_samples=False):
        samples, firsts = np.unique(rows["sample"], return_index=True)
        for sample, first, stop in zip(samples, firsts, [*firsts[1:], len(rows)], strict=False):
            segments = rows[first:stop]
            with staged[cohort.names[sample]].open("ab") as file:
                places_of = frame["chrom"][first:stop], segments["start"], segments["end"]
                write_rows(
                    file,
                    *places_of,
                    "-",
                    six_decimals(segments["mean"]),
                    segments["probes"],
                    segments["weight"],
                    *(frame[column][first:stop] for column in more),
                    unknown="",
                )


def _file_stem(name: str) -> str:
    """No separator, no leading dot or dash, and short enough for any file system."""
    stem = re.sub(r"[^\w .,+()-]|^[ .+-]|[ .]$", "_", name)
    return stem.encode()[:200].decode(errors="ignore") or "_"
