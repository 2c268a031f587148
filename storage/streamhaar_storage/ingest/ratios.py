"""Turning the logarithms of staged values into a cohort's finite log2 ratios.

Most files hold ratios already, and pass through unchanged. Two kinds of sample need correcting:

- Read depth is divided by a reference's depth, if there is one, and centred on its median.
- An empty bin has no finite logarithm. A run of them is a deletion, and gets a floor value. One
  on its own is a dropout of the assay, and becomes missing. See `model.empty_bins`.

Both need the whole of a sample. So each such sample is read once to find its `_SampleCorrection`,
after which any slice can be corrected on its own.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray
from streamhaar_storage.ingest.merge_probes import (
    MergedProbes,
    chromosome_intervals,
    match_intervals,
    mean_over_intervals,
)
from streamhaar_storage.ingest.scratch import Scratch, SharedArrayRef, SpilledVector, SpillFile
from streamhaar_storage.ingest.staging import ProbeIntervals, StagedTable
from streamhaar_storage.ingest.tracks import StagedTrack
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.model.empty_bins import (
    CNVKIT_EMPTY_LOG2,
    EMPTY_BIN_LOG2,
    LOG2_FLOOR,
    MISSING_CODE_LIMIT,
    find_dropouts,
    half_read_log2,
)
from streamhaar_storage.tasks import map_batches

# The number of chunks of samples that a worker corrects in one task.
_CHUNKS_PER_TASK = 8


class _SampleCorrection(NamedTuple):
    centre: float  # The log2 ratio to subtract.
    empty_log_depth: float  # The log2 depth that an empty bin is taken to have.
    missing_probes: IntArray  # The sorted indices of the probes that become missing.


class _SampleToCorrect(NamedTuple):
    row: int
    is_depth: bool


class _Corrections(NamedTuple):
    by_row: dict[int, _SampleCorrection]
    counts: Counter[str]  # As in `Log2Ratios.counts`.


class Log2Ratios(LazyArray):
    """The `log2` track of a cohort, with shape (samples, probes). Values are finite or NaN.

    The constructor reads every sample that needs correcting, on the cluster if there is one.

    Attributes:
        logs: The log2 of the staged values, which are ratios or depths.
        reference: A normal's depth on the same probes, or None.
        counts: The numbers of values that were "dropouts", that were "floored" as deletions, and
            that were "unreferenced" because the reference has no reads there.
    """

    def __init__(self, logs: StagedTrack, reference: SpilledVector | None) -> None:
        self.logs = logs
        self.reference = reference
        self.shape = logs.shape
        self.chunks = logs.chunks
        self.dtype = logs.dtype
        self.counts: Counter[str] = Counter()
        self._corrections: dict[int, _SampleCorrection] = {}

        samples = _samples_to_correct(logs)
        scratch = logs.merged.spill.scratch
        results: Iterable[_Corrections]
        if samples and scratch.shared:
            results = self._find_corrections_on_workers(samples, scratch)
        else:
            results = [self._find_corrections(samples)]
        for by_row, counts in list(results):
            self._corrections |= by_row
            self.counts += counts

    def read(self, region: tuple[slice, ...]) -> FloatArray:
        samples, probes = region
        block = self.logs.read(region)
        corrected_rows = self._corrections.keys() & range(samples.start, samples.stop)
        if corrected_rows:
            reference_logs = self._reference_logs(probes)
            for row in corrected_rows:
                logs = block[row - samples.start]
                logs[:] = _corrected(logs, reference_logs, self._corrections[row], probes.start)
        return block

    def _reference_logs(self, probes: slice) -> FloatArray:
        """Return the reference's log2 depth (NaN where empty), or one 0 without a reference."""
        if self.reference is None:
            return np.zeros(1, np.float32)
        depth = self.reference[probes]
        return np.asarray(np.log2(np.where(depth > 0, depth, np.nan)))

    def _find_corrections_on_workers(
        self, samples: list[_SampleToCorrect], scratch: Scratch
    ) -> Iterator[_Corrections]:

        shared_self = SharedArrayRef(self, scratch)
        step = _CHUNKS_PER_TASK * self.chunks[0]
        batches = [samples[start : start + step] for start in range(0, len(samples), step)]
        return map_batches(partial(_correction_task, shared_self), batches, "Centring", "sample")

    def _find_corrections(self, samples: list[_SampleToCorrect]) -> _Corrections:
        counts: Counter[str] = Counter()
        by_row = {row: self._find_correction(row, is_depth, counts) for row, is_depth in samples}
        return _Corrections(by_row, counts)

    def _find_correction(self, row: int, is_depth: bool, counts: Counter[str]) -> _SampleCorrection:
        """Read one whole sample and return its correction, adding to `counts` on the way."""
        logs = self.logs[row]
        logs[_is_missing_code(logs)] = np.nan
        reference_logs = self._reference_logs(slice(None))
        counts["unreferenced"] += int((np.isfinite(logs) & np.isnan(reference_logs)).sum())
        ratios = logs - reference_logs
        centre = _finite_median(ratios) if is_depth else 0.0
        is_empty = ratios - centre <= EMPTY_BIN_LOG2

        bounds = self.logs.merged.probes.bounds
        is_missing = np.zeros(len(logs), bool)
        is_missing[find_dropouts(ratios - centre, bounds)] = True
        counts["dropouts"] += int(is_missing.sum())
        if is_depth and self.reference is None:
            # With no reference to say that reads were due, a chromosome that is mostly empty is
            # taken not to have been sequenced.
            covered_bins = np.add.reduceat(np.isfinite(ratios), bounds[:-1], dtype=np.int64)
            empty_bins = np.add.reduceat(is_empty, bounds[:-1], dtype=np.int64)
            is_missing |= is_empty & np.repeat(empty_bins > covered_bins, np.diff(bounds))
        counts["floored"] += int((is_empty & ~is_missing).sum())

        empty_log_depth = half_read_log2(logs) if is_depth else -np.inf
        correction = _SampleCorrection(centre, empty_log_depth, np.flatnonzero(is_missing))
        if is_depth and is_empty.any():
            # Now that the empty bins have values, they count towards the median too.
            shift = _finite_median(_corrected(logs, reference_logs, correction, 0))
            return correction._replace(centre=centre + shift)
        return correction


def _correction_task(
    ratios: SharedArrayRef[Log2Ratios], samples: list[_SampleToCorrect]
) -> _Corrections:
    return ratios.array._find_corrections(samples)


def _samples_to_correct(logs: StagedTrack) -> list[_SampleToCorrect]:
    is_depth_by_row = {}
    for start, table in zip(logs.table_starts, logs.tables, strict=False):
        staged_samples = start + np.flatnonzero(_needs_correction(table))
        for row in logs.rows[staged_samples].tolist():
            is_depth_by_row[row] = table.scale == "depth"
    return [_SampleToCorrect(row, is_depth) for row, is_depth in is_depth_by_row.items()]


def _needs_correction(table: StagedTable) -> BoolArray:
    """Return whether each of a table's samples holds depth, or may have an empty bin."""
    if table.scale == "depth":
        return np.ones(len(table.samples), bool)
    if table.scale in ("linear", "copy-number"):
        threshold = 0.0
    elif table.scale == "log2":
        threshold = EMPTY_BIN_LOG2
    else:
        threshold = EMPTY_BIN_LOG2 / 4  # A unit of log10 or ln is less than 4 units of log2.
    return np.asarray(table.value_counts.minimum <= threshold)


def _corrected(
    logs: FloatArray, reference_logs: FloatArray, correction: _SampleCorrection, first_probe: int
) -> FloatArray:
    """Return one sample's log2 ratios, for consecutive probes that start at `first_probe`."""
    ratios = logs - reference_logs - np.float32(correction.centre)
    floor = np.clip(correction.empty_log_depth - reference_logs - correction.centre, LOG2_FLOOR, 0)
    ratios = np.where(ratios <= CNVKIT_EMPTY_LOG2, floor, ratios)
    ratios[_is_missing_code(logs)] = np.nan
    start, stop = np.searchsorted(correction.missing_probes, [first_probe, first_probe + len(logs)])
    ratios[correction.missing_probes[start:stop] - first_probe] = np.nan
    return ratios


def _is_missing_code(logs: FloatArray) -> BoolArray:
    """Return which values are codes for "not measured", such as -99."""
    return np.asarray(np.isfinite(logs) & (logs < MISSING_CODE_LIMIT))


def _finite_median(values: FloatArray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else 0.0


def reference_depth(
    reference: StagedTable, merged: MergedProbes, scratch: Scratch
) -> SpilledVector:
    """Return a matched normal's depth on the cohort's probes, with NaN where it has no data.

    A probe that the normal lacks gets the mean depth of the normal's bins that cover it.
    """
    spill = SpillFile(scratch)
    for chromosome, key in enumerate(merged.keys):
        wanted = chromosome_intervals(merged.probes, chromosome)
        depth = np.full(len(wanted.position), np.nan, np.float32)
        if key in reference.pieces:
            known = reference.intervals(key)
            values = reference.sorted_values(key)
            if merged.probes.end is None:
                known = ProbeIntervals(known.position, known.position)
            indices = match_intervals(known, wanted)
            means = mean_over_intervals(known, values, wanted)
            depth[:] = np.where(indices >= 0, values[indices], means)
        spill.append(depth)
    return SpilledVector(spill, np.float32)
