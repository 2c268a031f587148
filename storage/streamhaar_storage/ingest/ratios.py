"""Finite log2 ratios, from logarithms that may be of depth, and may be of zero."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streamhaar_storage.ingest.lining_up import Lineup, averaged, match, stored_places
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool, SpooledVector
from streamhaar_storage.ingest.scratch.sharing import Lent
from streamhaar_storage.ingest.scratch.sheets import Places, Sheet
from streamhaar_storage.ingest.tracks import SpooledTrack
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.empty_bins import (
    CNVKIT_EMPTY_LOG2,
    EMPTY_BIN_LOG2,
    LOG2_FLOOR,
    MISSING_CODE_LIMIT,
    find_dropouts,
    half_read_log2,
)
from streamhaar_storage.tasks import Job, run_jobs


class _Settled(NamedTuple):
    """What only the whole of a sample can tell."""

    centre: float
    nothing: float  # the logarithm that stands for an empty bin, before the reference's is taken
    left_out: Array  # probes


_Answer = tuple[dict[int, _Settled], Counter[str]]


class Ratios(LazyArray):
    def __init__(self, logs: SpooledTrack, reference: SpooledVector | None) -> None:
        self.logs, self.reference = logs, reference
        self.shape, self.chunks, self.dtype = logs.shape, logs.chunks, logs.dtype
        self.counts: Counter[str] = Counter()  # values, by what became of them
        self.settled: dict[int, _Settled] = {}
        of_depth = {
            row: sheet.scale == "depth"
            for top, sheet in zip(logs.tops, logs.sheets, strict=False)
            for row in logs.rows[top + np.flatnonzero(_needs_settling(sheet))].tolist()
        }
        wanted = list(of_depth.items())
        for settled, counts in list(self._on_workers(wanted) or [self._settle_all(wanted)]):
            self.settled |= settled
            self.counts += counts

    def _on_workers(self, wanted: list[tuple[int, bool]]) -> Iterator[_Answer] | None:
        if not (wanted and (scratch := self.logs.lineup.spool.scratch).shared):
            return None
        from dask.delayed import delayed

        lent, step = Lent(self, scratch), 8 * self.chunks[0]
        batches = (wanted[first : first + step] for first in range(0, len(wanted), step))
        jobs = (Job(delayed(partial(_settle_lent, lent, some))(), len(some)) for some in batches)
        return run_jobs(jobs, len(wanted), "Centring", "sample")

    def _settle_all(self, wanted: list[tuple[int, bool]]) -> _Answer:
        counts: Counter[str] = Counter()
        return {row: self._settle(row, is_depth, counts) for row, is_depth in wanted}, counts

    def read(self, region: tuple[slice, ...]) -> Array:
        (samples, probes), logs = region, self.logs.read(region)
        if settled := self.settled.keys() & range(samples.start, samples.stop):
            expected = self._expected(probes)
            for sample in settled:
                row = logs[sample - samples.start]
                row[:] = _finite(row, expected, self.settled[sample], probes.start)
        return logs

    def _expected(self, probes: slice) -> Array:
        """The reference's logarithms; NaN where it is empty too."""
        if self.reference is None:
            return np.zeros(1, np.float32)
        depth = self.reference[probes]
        return np.asarray(np.log2(np.where(depth > 0, depth, np.nan)))

    def _settle(self, sample: int, is_depth: bool, counts: Counter[str]) -> _Settled:
        logs, expected = self.logs[sample], self._expected(slice(None))
        logs[np.isfinite(logs) & (logs < MISSING_CODE_LIMIT)] = np.nan
        counts["unreferenced"] += int((np.isfinite(logs) & np.isnan(expected)).sum())
        ratios, bounds = logs - expected, self.logs.lineup.probes.bounds
        centre = _median(ratios) if is_depth else 0.0
        empty = ratios - centre <= EMPTY_BIN_LOG2
        unused = np.zeros(len(logs), bool)
        unused[find_dropouts(ratios - centre, bounds)] = True
        counts["dropouts"] += int(unused.sum())
        if is_depth and self.reference is None:
            # With nothing to say that reads were due, what is mostly empty was never sequenced.
            read = np.add.reduceat(np.isfinite(ratios), bounds[:-1], dtype=np.int64)
            barren = np.add.reduceat(empty, bounds[:-1], dtype=np.int64) > read
            unused |= empty & np.repeat(barren, np.diff(bounds))
        counts["floored"] += int((empty & ~unused).sum())
        nothing = half_read_log2(logs) if is_depth else -np.inf
        settled = _Settled(centre, nothing, np.flatnonzero(unused))
        if is_depth and empty.any():  # the empty bins count toward the median too
            return settled._replace(centre=centre + _median(_finite(logs, expected, settled, 0)))
        return settled


def _settle_lent(ratios: Lent[Ratios], wanted: list[tuple[int, bool]]) -> _Answer:
    return ratios.array._settle_all(wanted)


def _needs_settling(sheet: Sheet) -> Array:
    lowest = {"linear": 0, "copy-number": 0, "log2": EMPTY_BIN_LOG2}.get(
        sheet.scale, EMPTY_BIN_LOG2 / 4
    )
    return np.asarray((sheet.signs.lowest <= lowest) | (sheet.scale == "depth"))


def _finite(logs: Array, expected: Array, settled: _Settled, first: int) -> Array:
    ratios = logs - expected - np.float32(settled.centre)
    floor = np.clip(settled.nothing - expected - settled.centre, LOG2_FLOOR, 0)
    ratios = np.where(ratios <= CNVKIT_EMPTY_LOG2, floor, ratios)
    ratios[np.isfinite(logs) & (logs < MISSING_CODE_LIMIT)] = np.nan
    inside = np.searchsorted(settled.left_out, [first, first + len(logs)])
    ratios[settled.left_out[slice(*inside)] - first] = np.nan
    return ratios


def _median(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else 0.0


def reference_depth(reference: Sheet, lineup: Lineup, scratch: Scratch) -> SpooledVector:
    """A matched normal's, on the cohort's probes. NaN where it says nothing."""
    spool = Spool(scratch)
    for number, key in enumerate(lineup.keys):
        wanted = stored_places(lineup.probes, number)
        depth = np.full(len(wanted.position), np.nan, np.float32)
        if key in reference.pieces:
            known, values = reference.places(key)[0], reference.depths(key)
            if lineup.probes.end is None:
                known = Places(known.position, known.position)
            numbers = match(known, wanted)
            depth[:] = np.where(numbers >= 0, values[numbers], averaged(known, values, wanted))
        spool.append(depth)
    return SpooledVector(spool, np.float32)
