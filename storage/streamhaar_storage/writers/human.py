"""cBioPortal and GISTIC2 know the human chromosomes 1 to 22, X and Y, and stop at any other."""

from typing import IO

import numpy as np

from streamhaar_storage.errors import InputError, some_of, warn
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import bare_names
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.writers.export import Export, six_decimals, text_rows, write_line
from streamhaar_storage.writers.seg import HEADER

_AUTOSOMES = set(map(str, range(1, 23)))


def human_names(probes: Probes, tool: str) -> Array:
    """Each chromosome's name without `chr`, or "" where the tool does not know it."""
    names, is_human = probes.names, probes.autosomes() == 22
    bare, sexes = (
        bare_names(names),
        {s: at for s, at in probes.sex_chromosomes.items() if s != "XY"},
    )
    human = np.array([name if name in _AUTOSOMES else "" for name in bare], object)
    human[list(sexes.values())] = list(sexes)
    if changes := [f"{bare[at]} as {sex}" for sex, at in sexes.items() if bare[at] != sex]:
        warn(f"for {tool}, chromosome {' and '.join(changes)}")
    known, foreign = human[human != ""], "" if is_human else "this genome is not human: "
    if len(known) <= (0 if is_human else len(names) // 2) or len(set(known)) < len(known):
        raise InputError(
            f"{foreign}{tool} takes the chromosomes 1 to 22, X and Y, once each, and these are "
            f"{some_of(names.tolist())}; rename them, or export as seg"
        )
    if len(known) < len(names):
        unknown = some_of(names[human == ""].tolist())
        warn(f"{foreign}{tool} does not know the chromosomes {unknown}; they are left out")
    return human


def write_human_seg(export: Export, file: IO[bytes], names: Array, first_base: int) -> None:
    """The segments on those chromosomes that `human_names` gave a name."""
    write_line(file, *HEADER)
    for left_out, lines in export.answers(_lines, names=names, first_base=first_base):
        export.written -= left_out
        file.write(lines)


def _lines(
    rows: Array, frame: dict[str, Array], names: Array, first_base: int
) -> tuple[int, bytes]:
    rows = rows[known := names[rows["chrom"]] != ""]
    places = names[rows["chrom"]], rows["start"] + first_base, rows["end"], rows["probes"]
    lines = text_rows(frame["sample"][known], *places, six_decimals(rows["mean"]))
    return len(known) - len(rows), lines
