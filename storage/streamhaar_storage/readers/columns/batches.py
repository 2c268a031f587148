"""Reading a table once the meaning of its columns is known."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.lazy import Array
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.readers.reading import Batch, Labels, usable_baf
from streamhaar_storage.readers.text.cells import TOTALS, is_total
from streamhaar_storage.readers.text.header import Header
from streamhaar_storage.readers.text.table import Rows, Table

_INTENSITY_ONLY = "(?i)^(cnvi|CN_[0-9])"  # Illumina's and Affymetrix's names

Places = tuple[Labels, Array, Array | None]  # chromosome, position and end


@dataclass(frozen=True)
class Columns:
    """Column numbers. A track has a column for each sample, or one for all."""

    chrom: int
    position: int | None = None  # without one, `locate` makes places of the `chrom` column
    end: int | None = None
    zero_based: bool = False
    sample: int | None = None
    tracks: dict[str, list[int]] = field(default_factory=dict)
    channels: list[int] = field(default_factory=list)  # test and reference
    locate: Callable[[Rows, int], Places] | None = None
    text: list[int] = field(default_factory=list)  # for `extract` to take the values from
    extract: Callable[[Rows], dict[str, Array]] | None = None
    mend: Callable[[Batch], Batch] = lambda batch: batch
    probe_variables: dict[str, int] = field(default_factory=dict)
    alleles: dict[str, list[int | None]] = field(default_factory=dict)  # None: the sample has none
    probe_name: int | None = None  # tells the probes that measure intensity only

    def used(self) -> set[int]:
        single = (self.chrom, self.position, self.end, self.sample, *self.probe_variables.values())
        return {column for column in single if column is not None} | set(self.numbers())

    def unused(self, header: Header) -> list[int]:
        return sorted(set(range(len(header.names))) - self.used())

    def numbers(self) -> list[int]:
        values = [c for columns in (*self.tracks.values(), self.channels) for c in columns]
        return values + [c for columns in self.alleles.values() for c in columns if c is not None]

    def batches(self, header: Header) -> Callable[[int], Iterator[Batch]]:
        text = [column for column in (self.chrom, self.sample, *self.text) if column is not None]
        positions = [column for column in (self.position, self.end) if column is not None]
        if len({*text, *positions}) < len(text + positions) or {*text, *positions} & set(
            self.numbers()
        ):
            raise header.text.error(header.line, "one column has two roles; name the columns anew")
        numbers = self.numbers()
        for name, column in self.probe_variables.items():
            (text if PROBE_VARIABLES[name].is_text else numbers).append(column)
        if self.probe_name is not None:
            text.append(self.probe_name)
        table = Table(header, text, positions, numbers)
        return lambda threads: _spelled_alike(header, table.map(self._batch, threads))

    def _batch(self, rows: Rows) -> Batch:
        chrom, position, end = self._places(rows)
        sample = None if self.sample is None else Labels.of(rows.raw(self.sample))
        if sample and "" in sample.names:
            rows.refuse(sample.where("".__eq__), "the sample has no name; give it one")
        if any(map(_is_no_chromosome, chrom.names)):
            row = int(chrom.where(_is_no_chromosome).argmax())
            name = chrom.names[chrom.codes[row]][:40]
            fault = f"{name!r} is no chromosome; correct or remove the row"
            raise rows.error(row, TOTALS if is_total(name) else fault)
        chrom = Labels(chrom.codes, [plain_chromosome(name) for name in chrom.names])
        tracks = {name: rows.numbers(columns) for name, columns in self.tracks.items()}
        tracks |= {name: self._alleles(rows, name) for name in self.alleles}
        if self.extract:
            tracks |= self.extract(rows)
        if self.channels:
            test, reference = rows.numbers(self.channels)
            tracks.setdefault("intensity", np.minimum(test, reference)[None])
            with np.errstate(all="ignore"):
                tracks.setdefault("value", np.where(reference > 0, test / reference, np.nan)[None])
        left_out = Counter({"commented out": rows.comments} if rows.comments else {})
        variables = {
            name: rows.text(at)
            if PROBE_VARIABLES[name].is_text
            else pa.array(rows.numbers([at])[0])
            for name, at in self.probe_variables.items()
        }
        return self.mend(Batch(chrom, position, end, tracks, sample, left_out, variables)).placed()

    def _alleles(self, rows: Rows, track: str) -> Array:
        columns = self.alleles[track]
        values = np.full((len(columns), len(rows)), np.nan, np.float32)
        values[[c is not None for c in columns]] = rows.numbers(
            [c for c in columns if c is not None]
        )
        if self.probe_name is not None:
            no_snp = pc.match_substring_regex(rows.text(self.probe_name), _INTENSITY_ONLY)
            values[:, no_snp.to_numpy(zero_copy_only=False)] = np.nan
        return values if track == "allele_depth" else usable_baf(values)

    def _places(self, rows: Rows) -> Places:
        if self.locate is not None:
            return self.locate(rows, self.chrom)
        assert self.position is not None
        chrom, start = Labels.of(rows.raw(self.chrom)), rows.positions(self.position)
        position = np.where(start < 0, -1, start + 1) if self.zero_based else start
        if self.end is None:
            return chrom, position, None
        end = rows.positions(self.end)
        rows.refuse((end >= 0) & (end < start), "the end lies before the start; correct it")
        return chrom, position, np.maximum(end, position)


def _spelled_alike(header: Header, batches: Iterator[Batch]) -> Iterator[Batch]:
    """Two samples whose names differ only in case are one, mistyped, unless both are whole."""
    rows: Counter[str] = Counter()
    for batch in batches:
        if batch.sample:
            counts = np.bincount(batch.sample.codes, minlength=len(batch.sample.names))
            rows.update(dict(zip(batch.sample.names, counts.tolist(), strict=True)))
        yield batch
    spellings: dict[str, str] = {}
    for name in +rows:
        if (first := spellings.setdefault(" ".join(name.casefold().split()), name)) != name:
            doubt = f"the samples {first!r} and {name!r} differ only in case or spacing"
            if rows[first] != rows[name]:
                raise header.text.error(
                    header.first_row, f"{doubt}; spell them alike, or rename one"
                )
            header.text.doubts.add(f"{doubt}, and were kept apart")


@lru_cache(1024)
def _is_no_chromosome(name: str) -> bool:
    statistic = name.lower().rstrip(":") in ("sum", "mean", "average", "median")
    return statistic or is_total(name) or not name.isprintable() or len(name) > 255


@lru_cache(1024)
def plain_chromosome(name: str) -> str:
    """pandas and spreadsheets write chromosome 1 as 1.0 or 1E+00."""
    name = unicodedata.normalize("NFKC", name)
    if re.fullmatch(r"[0-9]{1,3}[.,]0+|[0-9]([.,][0-9]+)?[eE]\+0[01]", name):
        return f"{float(name.replace(',', '.')):g}"
    return name
