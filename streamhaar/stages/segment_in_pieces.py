"""HaarSeg's four steps as tasks, for samples that are too long for one read."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamhaar_storage.model.reads import Reads, loaded

from ..graph.layout import Scope
from ..graph.work import task
from ..method.gaps import find_gaps, join_gaps, with_gaps
from ..method.haar.misleading import excerpt
from ..method.haar.plan import make_plan
from ..method.haar.records import Plan
from ..method.joining import stacked
from ..method.records import Array, Found
from ..method.settings import Settings
from ..method.signal import signal_of, some_samples
from .checksums import checksums, total

if TYPE_CHECKING:
    from dask.delayed import Delayed


_FAN_IN = 4

# Of one read: for each group of samples, with their checksums and excerpts.
Scans = tuple[list[Any], Array, Array]


class Survey(NamedTuple):
    """What the first pass learns."""

    noise: Array  # histograms, and in the end brackets
    gaps: list[Any]  # for each read, and in the end for each sample; empty without max_gap


def in_pieces(
    reads: list[Reads], scope: Scope, settings: Settings, tile: int | None, pause: bool, length: int
) -> Delayed:
    """With `pause`, the first pass is run here and now. `length` is a whole sample's."""
    bounds, pieces = scope.bounds, list(zip(reads, pairwise(scope.cuts), strict=True))
    plan = make_plan(settings, bounds, "weight" in reads[0], "intensity" in reads[0], tile)
    shared = {"probes": int(bounds[-1] - bounds[0]), "plan": plan, "max_gap": settings.max_gap}
    counts = [task(_count, read, first=first, **shared) for read, (first, _) in pieces]
    while len(counts) > 1:
        counts = [task(_combine, counts[i : i + _FAN_IN]) for i in range(0, len(counts), _FAN_IN)]
    survey = task(_bracket, counts[0], reads=len(reads), **shared)
    if pause:
        from dask.delayed import delayed

        survey = delayed(survey.compute(), traverse=False)
    scans = [
        task(_scan, read, survey, bounds=np.unique(bounds.clip(*span)), plan=plan, length=length)
        for read, span in pieces
    ]
    return task(_reduce, scans, survey, bounds=bounds, plan=plan)


def _haar() -> Any:
    from ..method.haar import segmenting  # numba loads on first use

    return segmenting


def _count(reads: Reads, first: int, probes: int, plan: Plan, max_gap: int | None) -> Survey:
    tracks = loaded(reads)
    gaps = [find_gaps(tracks, first, max_gap)] if max_gap else []
    return Survey(_haar().count(signal_of(tracks), probes, plan), gaps)


def _combine(surveys: Sequence[Survey]) -> Survey:
    gaps = [read for survey in surveys for read in survey.gaps]
    return Survey(total([survey.noise for survey in surveys]), gaps)


def _bracket(survey: Survey, probes: int, reads: int, plan: Plan, max_gap: int | None) -> Survey:
    gaps = join_gaps(survey.gaps, max_gap) if max_gap else []
    return Survey(_haar().bracket(survey.noise, probes, reads, plan), gaps)


def _alike(survey: Survey, bounds: Array) -> list[tuple[slice, Array]]:
    """Samples that share their bounds: all of them, unless each has gaps of its own."""
    alone = [(slice(i, i + 1), with_gaps(bounds, gaps)) for i, gaps in enumerate(survey.gaps)]
    return alone or [(slice(None), bounds)]


def _scan(reads: Reads, survey: Survey, bounds: Array, plan: Plan, length: int) -> Scans:
    signal, first = signal_of(tracks := loaded(reads)), int(bounds[0])
    scans = [
        _haar().scan(some_samples(signal, samples), first, edges, survey.noise[samples], plan)
        for samples, edges in _alike(survey, bounds)
    ]
    return scans, checksums(tracks, first), excerpt(signal, first, length)


def _reduce(reads: Sequence[Scans], survey: Survey, bounds: Array, plan: Plan) -> Found:
    groups = [
        _haar().reduce([scans[number] for scans, *_ in reads], edges, survey.noise[samples], plan)
        for number, (samples, edges) in enumerate(_alike(survey, bounds))
    ]
    _, sums, excerpts = map(list, zip(*reads, strict=True))
    return Found(stacked(groups), total(sums), excerpts)
