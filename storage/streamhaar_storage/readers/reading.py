"""What every format's reader returns."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.text.cells import clean, is_missing


def usable_baf(values: Array) -> Array:
    """Raw fractions may stray a little outside 0 to 1. Beyond that is a code, as PennCNV's 2."""
    return np.where(np.abs(values - 0.5) < 1, values, np.float32(np.nan))


class Labels(NamedTuple):
    """A name for each row, where there are few names."""

    codes: Array
    names: list[str]

    @staticmethod
    def of(cells: pa.Array) -> "Labels":
        runs = pc.run_end_encode(cells.fill_null("") if cells.null_count else cells)
        encoded, ends = runs.values.dictionary_encode(), runs.run_ends.to_numpy()
        names: dict[str, int] = {}
        numbers = [
            names.setdefault(clean(name), len(names)) for name in encoded.dictionary.to_pylist()
        ]
        codes = np.array(numbers, np.int32)[encoded.indices.to_numpy()]
        return Labels(codes.repeat(np.diff(ends, prepend=0)), list(names))

    @staticmethod
    def same(name: str, rows: int) -> "Labels":
        return Labels(np.zeros(rows, np.int32), [name])

    def where(self, test: Callable[[str], bool]) -> Array:
        passed = np.array([test(name) for name in self.names], bool)
        return passed[self.codes] if passed.any() else np.zeros(len(self.codes), bool)


@dataclass(frozen=True)
class Batch:
    chrom: Labels
    position: Array  # 1-based; negative where unknown
    end: Array | None
    tracks: dict[str, Array]  # value, and any sides and alleles: (sample, row) float32
    sample: Labels | None = None  # in a long table
    left_out: Counter[str] = field(default_factory=Counter)
    probe_variables: dict[str, pa.Array] = field(default_factory=dict)  # text, or float32

    def take(self, rows: Array | slice) -> "Batch":
        return Batch(
            Labels(self.chrom.codes[rows], self.chrom.names),
            self.position[rows],
            None if self.end is None else self.end[rows],
            {name: values[:, rows] for name, values in self.tracks.items()},
            None if self.sample is None else Labels(self.sample.codes[rows], self.sample.names),
            self.left_out,
            {
                name: cells[rows] if isinstance(rows, slice) else cells.take(rows)
                for name, cells in self.probe_variables.items()
            },
        )

    def without(self, rows: Array, reason: str) -> "Batch":
        if not rows.any():
            return self
        left_out = self.left_out + Counter({reason: int(rows.sum())})
        return replace(self.take(np.flatnonzero(~rows)), left_out=left_out)

    def placed(self) -> "Batch":
        """Only the rows that have a place on the genome."""
        batch = self.without(
            self.chrom.where(is_missing) | (self.position < 0), "without a position"
        )
        return batch.without(batch.chrom.where(("0", "chr0").__contains__), "on chromosome 0")


@dataclass(frozen=True)
class Reading:
    format: str  # in words
    samples: list[str]  # empty for a long table, whose rows name them
    scale: str | None  # None where the file does not say
    batches: Callable[[int], Iterator[Batch]]  # takes a number of threads
    first_row: int | None = None  # line number
    if_linear: str | None = None  # the scale to assume, where the values rule out a logarithm
    notes: tuple[str, ...] = ()
    maybe_samples: str | None = None  # an unused column that could be naming samples
    has_no_replicates: bool = False  # so a sample with every probe twice is two
    is_centred: bool = False  # on the median of its own rows, as they were read
