"""How a cohort is cut up. Nothing chosen here changes a breakpoint."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np

from streamhaar_storage.allocator import freed_memory_returned
from streamhaar_storage.deferred import dask
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.tasks import MEMORY_LIMIT, current_client, is_direct, thread_count

_USUAL_READ = 32 << 20  # bytes; the allocator reuses blocks up to this size
_LARGEST_READ = 192 << 20
_SHARE = 1 << 21  # values
_SLACK = 100_000_000  # bytes; an estimate of memory is no better than this
_AMPLE = 8  # tasks for each thread, so that little of its time is spent waiting for the last
_MOST_READS = 512  # of one sample, where the user asks for narrow tiles
_SCAN_BYTES_PER_VALUE, _SCAN_BYTES_PER_READ = 0.5, 6000  # what a sample's scans hand on


class Scope(NamedTuple):
    """Chromosomes that are worked on together, and where their reads begin and end."""

    bounds: Array
    cuts: list[int]

    @property
    def is_one_read(self) -> bool:
        return len(self.cuts) == 2


@dataclass(frozen=True)
class Layout:
    scopes: list[Scope]
    height: int  # samples in a read
    chunk_height: int
    shares_reads: bool = False  # blocks within a row of chunks take their samples from one read

    def blocks(self, rows: Array) -> Iterator[Array]:
        """Sample numbers, in rising groups that are read together."""
        span = max(self.height, self.chunk_height)
        groups = rows // span * span + rows % span // self.height
        apart = (
            (np.diff(groups) != 0) | (np.diff(rows) < 0) | (np.diff(rows // self.chunk_height) > 1)
        )
        ends = np.flatnonzero(np.concatenate([[True], apart, [len(rows) > 0]]))
        return (rows[first:stop] for first, stop in pairwise(ends))


def tile_width(chunk_width: int | None, unit: int) -> int | None:
    if chunk_width is None:
        return None
    if not (isinstance(chunk_width, Integral) and chunk_width > 0):
        raise InputError(
            f"the chunk width must be a positive number of probes, such as {unit}; "
            f"got {chunk_width!r}"
        )
    return _round_up(int(chunk_width), unit)


def memory_per_thread() -> int:
    if is_direct():
        return _LARGEST_READ * 6
    shares = []
    if limit := dask.config.get(MEMORY_LIMIT, None):
        shares.append(dask.utils.parse_bytes(limit) // thread_count())
    if (client := current_client()) is not None:
        workers = client.scheduler_info()["workers"].values()
        shares += [w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"]]
    if not shares:
        from distributed.system import MEMORY_LIMIT as MACHINE  # it knows of containers' limits

        shares.append(MACHINE // thread_count())
    return int(min(shares))


def tasks_at_once(each: int) -> int | None:
    """How many tasks of so many bytes this machine can afford; None if one for every thread."""
    if current_client() is not None or each <= (memory := memory_per_thread()):
        return None
    return max(memory * thread_count() // each, 1)


def check_room(needed: int, work: str) -> None:
    """For what cannot be cut smaller without changing its answer."""
    if (limit := dask.config.get(MEMORY_LIMIT, None)) and (
        short := needed - dask.utils.parse_bytes(limit)
    ) > _SLACK:
        warn(
            f"{work} needs about {short / 1e6:,.0f} MB more than the memory limit allows; "
            "raise it, or use wider bins"
        )


def thrift(each: int) -> AbstractContextManager[None]:
    """Where such tasks leave little to spare, the memory that they free is handed back."""
    return nullcontext() if tasks_at_once(2 * each) is None else freed_memory_returned()


def plan_layout(
    cohort: Cohort,
    tile: int | None = None,
    apart: bool = False,
    uncut: bool = False,
    at_once: int = 1,
) -> Layout:
    """Chromosomes may be worked on `apart`, or together but each read `uncut`.

    Uncut reads leave room for `at_once` samples.
    """
    bounds, probes, chunks = (
        cohort.probes.stretches,
        len(cohort.probes),
        cohort.chunks,
    )
    if cohort.is_derived:
        whole = whole_sample_layout(cohort, shared_out=True)
        return replace(whole, scopes=[Scope(bounds, [0, probes])])
    chunk_height, chunk_width = min(chunks["sample"], len(cohort.samples)), chunks["probe"]
    itemsize = max(4, *(track.data.dtype.itemsize for track in cohort.tracks.values()))
    memory, per_value = memory_per_thread(), itemsize * len(cohort.tracks)
    largest = max(min(_LARGEST_READ, memory // 6) // per_value, 1 << 16)  # in values
    usual = min(_USUAL_READ // itemsize, largest)

    # Reading each chunk twice, for half its samples, beats two passes over it.
    height = chunk_height if chunk_height * probes <= largest else -(-chunk_height // 2)
    if tile is not None:
        height, width = chunk_height, _round_up(max(tile, probes // _MOST_READS), chunk_width)
    elif chunk_width >= probes:
        height, width = chunk_height, probes
    elif height * probes <= largest or (
        not uncut and _short_rows_fit(height, probes * per_value, len(bounds) - 1, memory)
    ):
        width = probes
    else:
        height = chunk_height
        while True:
            wanted = max(usual // height, min(largest // height, 1 << 17))
            width = max(wanted // chunk_width, 1) * chunk_width
            scans = height * probes * (_SCAN_BYTES_PER_VALUE + _SCAN_BYTES_PER_READ / width)
            if scans <= memory // 2 or height == 1:
                break
            height = -(-height // 2)  # decode each chunk more often, rather than overrun memory

    if uncut:
        width = min(width, largest // at_once) if at_once > 1 else width
        width = max(width, int(np.diff(bounds).max()))
        height = min(height, max(largest // width, 1))

    if height == chunk_height:
        height *= max(usual // (probes * chunk_height), 1)
    if uncut:
        cuts = [*(int(group[0]) for group in _groups(bounds, width)), probes]
        return Layout([Scope(bounds, cuts)], height, chunk_height)
    groups = _groups(bounds, width) if apart else [bounds]
    scopes = [Scope(group, _cuts(int(group[0]), int(group[-1]), width)) for group in groups]
    return Layout(scopes, height, chunk_height)


def whole_sample_layout(cohort: Cohort, shared_out: bool = False) -> Layout:
    """For work that needs all of a sample at once. Heavy work is `shared_out` in smaller blocks."""
    bounds, probes = cohort.probes.bounds, len(cohort.probes)
    chunk_height = min(cohort.chunks["sample"], len(cohort.samples))
    fitting = min(_LARGEST_READ, memory_per_thread() // 12) // (4 * len(cohort.tracks) * probes)
    height = max(_USUAL_READ // 4 // (probes * chunk_height), 1) * chunk_height
    height = max(min(height, fitting), 1)
    if shared_out:
        # Where there are rows of chunks enough for every thread, none need be split.
        is_ample = len(cohort.samples) >= _AMPLE * thread_count() * chunk_height
        share = max(_SHARE // probes, chunk_height if is_ample else 1)
        height = min(height, share, -(-len(cohort.samples) // 4))
    if height > chunk_height:
        height -= height % chunk_height
    shares_reads = height < chunk_height <= fitting and not is_direct()
    return Layout([Scope(bounds, [0, probes])], height, chunk_height, shares_reads)


def _short_rows_fit(height: int, row_bytes: int, stretches: int, memory: int) -> bool:
    """Scans hand on each stretch's edges, so of short samples they would hold more than a read."""
    return row_bytes <= stretches * _SCAN_BYTES_PER_READ and height * row_bytes <= memory // 2


def _groups(bounds: Array, width: int) -> Iterator[Array]:
    """As many chromosomes at a time as fit one read, or one alone."""
    first = 0
    while first < len(bounds) - 1:
        last = max(int(np.searchsorted(bounds, bounds[first] + width, "right")) - 1, first + 1)
        yield bounds[first : last + 1]
        first = last


def _cuts(first: int, stop: int, width: int) -> list[int]:
    inner = range((first // width + 1) * width, stop, width) if stop - first > width else []
    return [first, *inner, stop]


def _round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit
