"""What every writer is given, and the tab-separated text that most of them write."""

import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import DataWarning, some_of
from ..lazy import Array
from ..location import Location
from ..probes import Probes
from .output import Outputs


@dataclass(frozen=True)
class Segmentation:
    """One cohort's segments, in batches of whole samples. `sample` numbers index `names`."""

    names: Array
    probes: Probes
    batches: Iterable[Array]


@dataclass
class Export:
    cohorts: list[Segmentation]  # several, where files came from several platforms
    path: Location
    outputs: Outputs
    options: dict[str, Any] = field(default_factory=dict)
    written: int = 0  # segments

    def open(self, location: Location | None = None) -> IO[bytes]:
        return self.outputs.stage(location or self.path).open("wb")

    def frames(self, safe: bool = True) -> Iterator[tuple[Segmentation, Array, pd.DataFrame]]:
        """Each batch, and its table; with names that are `safe` in a text file, or as they are."""
        renamed = iter(safe_names([name for c in self.cohorts for name in c.names]) if safe else ())
        for cohort in self.cohorts:
            names, chromosomes = cohort.names, cohort.probes.names
            if safe:
                names = np.array([next(renamed) for _ in names], object)
                chromosomes = np.array(safe_names([str(name) for name in chromosomes]), object)
            for rows in cohort.batches:
                self.written += len(rows)
                yield cohort, rows, as_frame(rows, names, chromosomes)


def as_frame(rows: Array, names: Array, chromosomes: Array) -> pd.DataFrame:
    def column(labels: Array, numbers: Array) -> Any:
        if labels.dtype != object:
            return labels[numbers]
        first, stop = (numbers.min(), numbers.max() + 1) if len(numbers) else (0, 0)
        return pd.array(labels[first:stop], dtype="str").take(numbers - first)

    labelled = {
        "sample": column(names, rows["sample"]),
        "chrom": column(chromosomes, rows["chrom"]),
    }
    numbers = {name: rows[name] for name in ("start", "end", "probes", "mean", "se")}
    return pd.DataFrame(labelled | numbers)


def safe_names(names: list[str]) -> list[str]:
    """Names that cannot break a row, pass for a comment or run as a formula, and stay distinct."""

    def tamed(name: str) -> str:
        name = "".join(c if c.isprintable() and c != '"' else "_" for c in name)
        return f"_{name}" if re.match(r"\s*([=+\-@#]|$)", name) else name

    safe = distinct(names, [tamed(name) for name in names])
    if changed := [(old, new) for old, new in zip(names, safe, strict=True) if old != new]:
        old, new = (some_of(list(side)) for side in zip(*changed, strict=True))
        warnings.warn(f"to be safe in a table, {old} became {new}", DataWarning, stacklevel=2)
    return safe


def distinct(names: list[str], proposals: list[str]) -> list[str]:
    """The proposals, with a number added to any that was changed into another's name."""
    taken = {name for name, proposal in zip(names, proposals, strict=True) if name == proposal}
    chosen = []
    for name, proposal in zip(names, proposals, strict=True):
        unique, number = proposal, 1
        while name != proposal and unique in taken:
            number += 1
            unique = f"{proposal}_{number}"
        taken.add(unique)
        chosen.append(unique)
    return chosen


def six_decimals(values: Any) -> list[str]:
    return [f"{value:z.6f}" for value in np.asarray(values).tolist()]


def write_line(file: IO[bytes], *cells: str) -> None:
    file.write(("\t".join(cells) + "\n").encode())


def write_rows(file: IO[bytes], *columns: Any) -> None:
    """Tab-separated and never quoted: IGV and its kin do not strip quotes."""
    text = [c if isinstance(c, str) else pc.cast(pa.array(c), pa.string()) for c in columns]
    rows = pc.binary_join_element_wise(*text, "\t").to_pylist()
    file.write("\n".join([*rows, ""]).encode())
