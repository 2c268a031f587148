"""Calling a result. The paper's rules read the signal a second time, a whole sample at once."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from streamhaar.execution.layout import whole_sample_layout
from streamhaar.execution.sources import ComputedSegments, SegmentSource
from streamhaar.execution.work import CohortWork, run_work
from streamhaar.method.calling.paper import call_by_noise, call_segments, is_plain, residual_noise
from streamhaar.method.calling.settings import Rule
from streamhaar.method.records import Array, Signal
from streamhaar.method.signal import signal_from_tracks, valid_probes
from streamhaar.stages.call.copies import find_copies
from streamhaar.stages.call.levels import find_levels, outlook_of, warn_of_doubts
from streamhaar.stages.source_cohort import find_sample_rows, verify_checksums
from streamhaar_storage.errors import InputError, format_count, format_names, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.segments import EVERY_CALL_COLUMN, EVIDENCE
from streamhaar_storage.stores.results import SegmentBlock
from streamhaar_storage.stores.updating import CallSet, write_calls, write_residual_noise
from streamhaar_storage.stores.worker_access import check_readable

log = logging.getLogger("streamhaar")

_SECONDS = 3e-4  # about what a sample takes, by the noise that was kept


def needs_signal(
    source: SegmentSource, rule: Rule, exclude: Sequence[Any], x_compensation: bool, is_given: bool
) -> bool:
    """A cohort that `is_given` is checked, even where the kept noise would do."""
    is_kept = source.residual_noise is not None and rule.by != "mergelevels"
    return rule.reads_signal and bool(is_given or exclude or x_compensation or not is_kept)


def keep_residual_noise(location: Location, cohort: Cohort) -> None:
    """For a result just made from text files, while their values are at hand."""
    source = ComputedSegments.open(location)
    if source.store and source.residual_noise is None:
        noise = _over_samples(source, np.arange(len(source.names)), cohort, _noises, "Measuring")
        write_residual_noise(source.store, noise)


def call(
    source: ComputedSegments,
    rows: Array,
    cohort: Cohort | None,
    rule: Rule,
    exclude: Iterable[Any],
    x_compensation: bool,
) -> ComputedSegments:
    """With the calls: in the source's store if `rows` are all of it, and otherwise in memory.

    `cohort` is for the rules that read the signal.
    """
    used = np.ones(len(source.probes.names), bool)
    used[_excluded(source.probes, exclude)] = False
    if contigs := int(source.probes.unplaced.sum()):
        log.info("Leaving %s uncalled", format_count(contigs, "unplaced or alternate contig"))
    if cohort is not None:
        calls = _from_signal(source, rows, cohort, rule, used, x_compensation)
    elif rule.reads_signal:
        work = partial(_calls_by_noise, rule=rule, unplaced=source.probes.unplaced)
        noise = [source.residual_noise[:][rows]]
        marks = source.map(work, rows, "Calling", ("chrom", "probes", "mean"), noise, _SECONDS)
        calls = _papers_calls(np.concatenate(list(marks)), rule, [], None)
    else:
        if x_compensation:
            warn(f"x-compensation has no effect on {rule.by}, which finds each sample's sex itself")
        settings = rule.to_json() | {"exclude": source.probes.names[~used].tolist()}
        settings |= {EVIDENCE: True} if rule.germline else {}  # an older release's calls have none
        outlook, names = outlook_of(source, rows, used, rule.germline), source.names[rows]
        if len(listed := names[outlook.profiles["only_changes"]]):
            some = format_names(listed.tolist())
            warn(f"in sample {some}, the segments list only changes, so they are called from 0")
        find = find_copies if rule.by == "copies" else find_levels
        columns, facts = find(source, rows, outlook, rule)
        calls = CallSet(columns, facts, settings)
        warn_of_doubts(names, calls.sample_calls["doubt"])

    if source.store and len(rows) == len(source.names):
        write_calls(source.store, calls)
        called = ComputedSegments.open(source.store.location)
        called.annotations, called.inputs = source.annotations, source.inputs  # with any sheet
    else:
        called = ComputedSegments.in_memory(
            source, rows, SegmentBlock.join(list(source.blocks(rows)))
        )
        called.sample_metadata, called.provenance = (
            calls.sample_calls,
            source.provenance | {"calls": calls.settings},
        )
        for name in EVERY_CALL_COLUMN:
            called.segments[name] = calls.columns[name][:] if name in calls.columns else 0
    called.cohort = cohort or source.cohort
    return called


def _from_signal(
    source: ComputedSegments,
    rows: Array,
    cohort: Cohort,
    rule: Rule,
    used: Array,
    x_compensation: bool,
) -> CallSet:
    check_readable(cohort)
    shifts, bounds, unplaced = np.zeros(len(used)), source.probes.bounds, source.probes.unplaced
    over_samples = partial(_over_samples, source, rows, cohort)
    if x_compensation:
        sexes = source.probes.sex_chromosomes
        if (x := sexes.get("X")) is None:
            raise InputError("there is no chromosome X to compensate; leave that option out")
        used[sexes.get("Y", [])] = False
        medians = over_samples(partial(_medians, span=slice(*bounds[x : x + 2])))
        shifts[x] = np.nanmean(medians) if np.isfinite(medians).any() else 0
    work = partial(_calls, bounds=bounds, used=used, shifts=shifts, rule=rule, unplaced=unplaced)
    x_shift = float(shifts.sum()) if x_compensation else None
    return _papers_calls(over_samples(work), rule, source.probes.names[~used].tolist(), x_shift)


def _papers_calls(marks: Array, rule: Rule, exclude: list[Any], x_shift: float | None) -> CallSet:
    calls, plain = marks.T
    if rule.by == "mad" and (missed := np.count_nonzero(plain & (calls == 0))):
        warn(
            f"mad leaves {missed:,} long, clear segments neutral, since it asks for {rule.m:g} "
            "times a single probe's noise however long they are; call by levels instead"
        )
    settings = rule.to_json() | {"exclude": exclude, "x_shift": x_shift}
    return CallSet({"call": calls.copy()}, {}, settings)


def _excluded(probes: Probes, exclude: Iterable[Any]) -> list[int]:
    numbers = []
    for name in exclude:
        try:
            numbers.append(probes.number_of(name))
        except InputError:
            warn(f"there is no chromosome {name!r} to exclude")
    return numbers


def _over_samples(
    source: ComputedSegments,
    rows: Array,
    cohort: Cohort,
    function: Callable[[Signal, SegmentBlock], Array],
    title: str = "Calling",
) -> Array:
    def beside(span: slice) -> tuple[Any, ...]:
        return source.names[rows[span]], [job.task for _, job in source.jobs(rows[span], True)]

    work = CohortWork(partial(_checked, then=function), extra_arguments=beside)
    places, layout = find_sample_rows(cohort, source.names[rows]), whole_sample_layout(cohort)
    return np.concatenate(list(run_work(work, cohort, layout, places, title)))


def _checked(
    tracks: dict[str, Array], _: Array, names: Array, blocks: Sequence[SegmentBlock], then: Any
) -> Any:
    block = SegmentBlock.join(blocks)
    verify_checksums(tracks, names, block.samples["checksum"])
    return then(signal_from_tracks(tracks), block)


def _medians(signal: Signal, block: SegmentBlock, span: slice) -> Array:
    samples = zip(signal.log2[:, span], valid_probes(signal, span), strict=True)
    return np.array([np.median(row[valid]) if valid.any() else np.nan for row, valid in samples])


def _calls(
    signal: Signal,
    block: SegmentBlock,
    bounds: Array,
    used: Array,
    shifts: Array,
    rule: Rule,
    unplaced: Array,
) -> Array:
    """For each segment: its call, and whether it is plain to see."""
    calls = np.zeros((len(block.segments), 2), np.int8)
    valid = valid_probes(signal, slice(None)) & np.repeat(used, np.diff(bounds))
    for sample, rows, means, sizes in _by_sample(block, used[block.segments["chrom"]]):
        residuals = signal.log2[sample, valid[sample]] - np.repeat(means, sizes)
        means = means - shifts[block.segments["chrom"][rows]]
        calls[rows, 0] = call_segments(means, sizes, residuals, rule)
        calls[rows, 1] = is_plain(means, sizes, block.samples["noise"][sample])
    calls[unplaced[block.segments["chrom"]], 0] = 0
    return calls


def _calls_by_noise(block: SegmentBlock, noise: Array, rule: Rule, unplaced: Array) -> Array:
    calls = np.zeros((len(block.segments), 2), np.int8)
    for sample, rows, means, sizes in _by_sample(block):
        calls[rows, 0] = call_by_noise(means, sizes, noise[sample], rule)
        calls[rows, 1] = is_plain(means, sizes, block.samples["noise"][sample])
    calls[unplaced[block.segments["chrom"]], 0] = 0
    return calls


def _noises(signal: Signal, block: SegmentBlock) -> Array:
    noise, valid = np.full(len(block.samples), np.nan), valid_probes(signal, slice(None))
    for sample, _, means, sizes in _by_sample(block):
        noise[sample] = residual_noise(signal.log2[sample, valid[sample]] - np.repeat(means, sizes))
    return noise


def _by_sample(
    block: SegmentBlock, used: Array | None = None
) -> Iterator[tuple[int, Array, Array, Array]]:
    """Each sample that has segments, with their rows, means and sizes."""
    offsets = np.append(0, block.samples["segments"].cumsum())
    for sample, span in enumerate(pairwise(offsets)):
        rows = np.arange(*span)
        if len(rows := rows if used is None else rows[used[rows]]):
            yield sample, rows, block.segments["mean"][rows], block.segments["probes"][rows]
