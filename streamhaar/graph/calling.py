"""Calling a result: the second and last time that the signal is read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from streamhaar_storage.blocks import signal_reads
from streamhaar_storage.cohort import Cohort
from streamhaar_storage.errors import InputError
from streamhaar_storage.importing.chromosomes import chromosome_key
from streamhaar_storage.stores.calls import write_calls
from streamhaar_storage.stores.identity import check_chunks_exist
from streamhaar_storage.stores.results import Block
from streamhaar_storage.tasks import Job, run_jobs

from ..analysis.regions import chromosome_number
from ..method.calling import Rule, call_segments
from ..method.records import Array, Signal
from ..method.signal import valid_probes
from . import steps
from .build import task
from .inputs import changed_input, rows_in
from .layout import whole_sample_layout
from .sources import Finished


def find_calls(
    source: Finished,
    rows: Array,
    cohort: Cohort,
    rule: Rule,
    exclude: Iterable[Any],
    x_compensation: bool,
) -> tuple[Array, dict[str, Any]]:
    """A call for each segment of `rows`, and the settings to record."""
    check_chunks_exist(cohort)
    names, bounds = source.probes.names, source.probes.bounds
    left_out = {chromosome_number(names, name) for name in exclude}
    shifts = np.zeros(len(names))
    if x_compensation:
        x, y = _sex_chromosomes(names)
        left_out |= y
        medians = np.concatenate(
            list(_for_samples(_medians, source, rows, cohort, own=slice(*bounds[x : x + 2])))
        )
        shifts[x] = np.nanmean(medians) if np.isfinite(medians).any() else 0
    used = ~np.isin(np.arange(len(names)), list(left_out))
    calls = _for_samples(
        _calls, source, rows, cohort, bounds=bounds, used=used, shifts=shifts, rule=rule
    )
    settings = asdict(rule) | {
        "m": float(rule.m),
        "fdr": float(rule.fdr),
        "centre": bool(rule.centre),
    }
    settings |= {
        "exclude": names[~used].tolist(),
        "x_shift": float(shifts.sum()) if x_compensation else None,
    }
    return np.concatenate(list(calls)), settings


def with_calls(source: Finished, rows: Array, calls: Array, settings: dict[str, Any]) -> Finished:
    """In the source's store if `rows` are all of it, and otherwise in memory."""
    if source.location is not None and len(rows) == len(source.names):
        write_calls(source.location, calls, settings, source.samples["checksum"])
        return Finished.stored_at(source.location)
    table = Block.join(list(source.blocks(rows)))
    table.segments["call"] = calls
    called = Finished.like(source, rows, table)
    called.provenance = source.provenance | {"calls": settings}
    return called


def _sex_chromosomes(names: Array) -> tuple[int, set[int]]:
    keys = [chromosome_key(str(name)) for name in names]
    for x, y in (("X", "Y"), ("23", "24"), ("24", "25")):
        if x in keys:
            return keys.index(x), {number for number, key in enumerate(keys) if key == y}
    raise InputError("there is no chromosome X to compensate; leave that option out")


def _for_samples(
    function: Callable[..., Array], source: Finished, rows: Array, cohort: Cohort, **constants: Any
) -> Iterator[Array]:
    places, layout = rows_in(cohort, source.names[rows]), whole_sample_layout(cohort)

    def jobs() -> Iterator[Job]:
        done = 0
        for run in np.split(places, np.flatnonzero(np.diff(places) < 0) + 1):
            for block in layout.blocks(run):
                own, done = rows[done : done + len(block)], done + len(block)
                found = [job.task for _, job in source.jobs(own, running=True)]
                reads = signal_reads(cohort, block, [0, len(cohort.probes)])[0]
                work = task(
                    _checked, reads, found, names=source.names[own], then=function, **constants
                )
                yield Job(work, len(own), len(found) + 1)

    return run_jobs(jobs(), len(rows), "Calling", "sample")


def _checked(
    reads: steps.Reads,
    found: Sequence[Block],
    names: Array,
    then: Callable[..., Array],
    **constants: Any,
) -> Array:
    signal, block = steps.load(reads), Block.join(found)
    if (changed := steps.checksums(signal, 0) != block.samples["checksum"]).any():
        raise changed_input(f"the values of sample {names[changed.argmax()]!r}")
    return then(signal, block, **constants)


def _medians(signal: Signal, block: Block, own: slice) -> Array:
    rows = zip(signal.log2[:, own], valid_probes(signal, own), strict=True)
    return np.array([np.median(row[valid]) if valid.any() else np.nan for row, valid in rows])


def _calls(
    signal: Signal, block: Block, bounds: Array, used: Array, shifts: Array, rule: Rule
) -> Array:
    calls = np.zeros(len(block.segments), np.int8)
    valid = valid_probes(signal, slice(None)) & np.repeat(used, np.diff(bounds))
    for sample, row in enumerate(signal.log2):
        own = np.flatnonzero((block.segments["sample"] == sample) & used[block.segments["chrom"]])
        means, sizes, chrom = (block.segments[name][own] for name in ("mean", "probes", "chrom"))
        residuals = row[valid[sample]] - np.repeat(means, sizes)
        calls[own] = call_segments(means - shifts[chrom], sizes, residuals, rule)
    return calls
