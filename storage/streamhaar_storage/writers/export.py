"""What every writer is given, and the tab-separated text that most of them write."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.writers.output import Outputs

_CALLS = np.array(["loss", "neutral", "gain"], object)


@dataclass(frozen=True)
class Segmentation:
    """One cohort's segments, in batches of whole samples. `sample` numbers index `names`."""

    names: Array
    probes: Probes
    batches: Iterable[Array]
    call_columns: tuple[str, ...] = ()
    allele_columns: tuple[str, ...] = ()
    sexes: Array | None = None  # of the samples
    is_imported: bool = False  # so its probes are only the stretches between segments' edges
    # Has the workers apply a function to each batch and to the names that its `sample` indexes.
    mapped: Callable[[Callable[[Array, Array], Any], Array], Iterable[Any]] | None = None

    def answers(self, function: Callable[[Array, Array], Any], names: Array) -> Iterable[Any]:
        if self.mapped:
            return self.mapped(function, names)
        return (function(rows, names) for rows in self.batches)


@dataclass
class Export:
    cohorts: list[Segmentation]  # several, where files came from several platforms
    path: Location
    outputs: Outputs
    options: dict[str, Any] = field(default_factory=dict)
    written: int = 0  # segments

    def open(self, location: Location | None = None) -> IO[bytes]:
        return self.outputs.stage(location or self.path).open("wb")

    @property
    def stem(self) -> str:
        return self.path.name.rpartition(".")[0] or self.path.name

    def beside(self, name: str) -> Location:
        return self.path.parent / name

    def answers(
        self, function: Callable[..., Any], is_safe: bool = True, **constants: Any
    ) -> Iterator[Any]:
        """Of each batch and its table, by default with names that are safe in a text file."""
        every = [name for cohort in self.cohorts for name in cohort.names]
        samples = iter(safe_names(every) if is_safe else every)
        for cohort in self.cohorts:
            names = np.array([next(samples) for _ in cohort.names], object)
            chromosomes = np.array(safe_names([str(name) for name in cohort.probes.names]), object)
            columns = cohort.call_columns + cohort.allele_columns
            apply = partial(_applied, partial(function, **constants), chromosomes, columns)
            for count, answer in cohort.answers(apply, names):
                self.written += count
                yield answer


def _applied(
    function: Callable[..., Any],
    chromosomes: Array,
    columns: tuple[str, ...],
    rows: Array,
    names: Array,
) -> tuple[int, Any]:
    return len(rows), function(rows, _as_columns(rows, names, chromosomes, columns))


def _as_columns(
    rows: Array,
    names: Array,
    chromosomes: Array,
    columns: tuple[str, ...],
    column: Callable[[Array, Array], Any] = np.take,
) -> dict[str, Any]:
    labelled = {
        "sample": column(names, rows["sample"]),
        "chrom": column(chromosomes, rows["chrom"]),
    }
    numbers = {name: rows[name] for name in ("start", "end", "probes", "mean", "se")}
    calls = {name: rows[name] for name in rows.dtype.names or () if name in columns}
    if "call" in calls:
        calls["call"] = column(_CALLS, rows["call"] + 1)
    return labelled | numbers | calls


def as_frame(
    rows: Array, names: Array, chromosomes: Array, columns: tuple[str, ...]
) -> pd.DataFrame:
    def column(labels: Array, numbers: Array) -> Any:
        if labels.dtype != object:
            return labels[numbers]
        first, stop = (numbers.min(), numbers.max() + 1) if len(numbers) else (0, 0)
        return pd.array(labels[first:stop], dtype="str").take(numbers - first)

    return pd.DataFrame(_as_columns(rows, names, chromosomes, columns, column))


def safe_names(names: list[str]) -> list[str]:
    """Names that cannot break a row, pass for a comment or run as a formula, and stay distinct."""

    def tamed(name: str) -> str:
        if not name.isprintable() or '"' in name:
            name = "".join(c if c.isprintable() and c != '"' else "_" for c in name)
        return f"_{name}" if re.match(r"\s*([=+\-@#]|$)", name) else name

    safe = distinct(names, [tamed(name) for name in names])
    if changed := [(old, new) for old, new in zip(names, safe, strict=True) if old != new]:
        old, new = (some_of(list(side)) for side in zip(*changed, strict=True))
        warn(f"to be safe in a table, {old} became {new}")
    return safe


def distinct(names: list[str], proposals: list[str], fold: Callable[[str], str] = str) -> list[str]:
    """The proposals, numbered where they collide. Names that were not changed choose first."""
    chosen, taken = list(proposals), set()
    if len(set(map(fold, chosen))) == len(chosen):
        return chosen
    last: dict[str, int] = {}  # the number that each proposal has reached
    for i in sorted(range(len(names)), key=lambda i: names[i] != proposals[i]):
        number = last.get(proposals[i], 1)
        while fold(chosen[i]) in taken:
            number += 1
            chosen[i] = f"{proposals[i]}_{number}"
        taken.add(fold(chosen[i]))
        last[proposals[i]] = number
    return chosen


def six_decimals(values: Any) -> list[str]:
    return [f"{value:z.6f}" for value in np.asarray(values).tolist()]


def write_line(file: IO[bytes], *cells: str) -> None:
    file.write(("\t".join(cells) + "\n").encode())


def _arrow(column: Any) -> Any:
    is_float = isinstance(column, np.ndarray) and column.dtype.kind == "f"
    return pa.array(column, mask=np.isnan(column) if is_float else None)


def text_rows(*columns: Any, unknown: str = "NA") -> bytes:
    """Tab-separated and never quoted: IGV and its kin do not strip quotes."""
    text = [c if isinstance(c, str) else pc.cast(_arrow(c), pa.string()) for c in columns]
    how = pc.JoinOptions("replace", unknown)
    return joined_lines(pc.binary_join_element_wise(*text, "\t", options=how))


def joined_lines(lines: pa.Array) -> bytes:
    return "\n".join([*lines.to_pylist(), ""]).encode()
