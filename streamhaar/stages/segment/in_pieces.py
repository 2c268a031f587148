"""HaarSeg's four steps as tasks, for samples that are too long for one read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamhaar.execution.layout import Scope
from streamhaar.execution.work import task
from streamhaar.method.gaps import find_gaps, join_gaps, with_gaps
from streamhaar.method.haar.census import census, raised
from streamhaar.method.haar.misleading import excerpt
from streamhaar.method.haar.plan import make_plan
from streamhaar.method.haar.records import Plan
from streamhaar.method.joining import stacked
from streamhaar.method.records import Array, Found, Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of, some_samples
from streamhaar.stages.checksums import checksums, total
from streamhaar_storage.model.reads import Reads, loaded

if TYPE_CHECKING:
    from dask.delayed import Delayed


_FAN_IN = 4
_LONG = 1 << 25  # probes; the noise's peaks of a longer sample would outweigh a read

# Of one read: for each group of samples, with their checksums and excerpts.
Scans = tuple[list[Any], Array, Array]


class Survey(NamedTuple):
    """What the first pass learns."""

    noise: Array  # histograms, and in the end brackets
    gaps: list[Any]  # for each read, and in the end for each sample; empty without max_gap


def in_pieces(
    reads: list[Reads], scope: Scope, settings: Settings, tile: int | None, pause: bool, length: int
) -> Delayed:
    """With `pause`, the earlier passes are run here and now. `length` is a whole sample's."""
    bounds, pieces = scope.bounds, list(zip(reads, pairwise(scope.cuts), strict=True))
    plan = make_plan(settings, bounds, "weight" in reads[0], "intensity" in reads[0], tile)
    shared = {"probes": int(bounds[-1] - bounds[0]), "plan": plan, "max_gap": settings.max_gap}
    counts = [task(_count, read, first=first, **shared) for read, (first, _) in pieces]
    survey = task(_bracket, _folded(_combine, counts), reads=len(reads), **shared)
    survey, censuses = _settled(survey, pause), None
    places = [
        (read, {"bounds": np.unique(bounds.clip(*span)), "whole": bounds, "plan": plan})
        for read, span in pieces
    ]
    if bounds[-1] - bounds[0] > _LONG:
        counts = [task(_census, read, survey, **place) for read, place in places]
        censuses = _settled(_folded(_add_up, counts), pause)
    scans = [task(_scan, read, survey, censuses, length=length, **place) for read, place in places]
    return task(_reduce, scans, survey, bounds=bounds, plan=plan)


def _folded(combine: Callable[..., Any], tasks: list[Delayed]) -> Delayed:
    while len(tasks) > 1:
        tasks = [task(combine, tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
    return tasks[0]


def _settled(answer: Delayed, pause: bool) -> Delayed:
    if pause:
        from dask.delayed import delayed

        answer = delayed(answer.compute(), traverse=False)
    return answer


def _haar() -> Any:
    from streamhaar.method.haar import segmenting  # numba loads on first use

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


def _scan_groups(
    signal: Signal,
    survey: Survey,
    censuses: list[Array] | None,
    bounds: Array,
    whole: Array,
    plan: Plan,
) -> list[Any]:
    first, scans = int(bounds[0]), []
    chromosomes = _alike(survey, whole) if censuses else []
    for number, (samples, edges) in enumerate(_alike(survey, bounds)):
        brackets = survey.noise[samples]
        if censuses:
            brackets = raised(brackets, censuses[number], edges, chromosomes[number][1], plan)
        scans.append(_haar().scan(some_samples(signal, samples), first, edges, brackets, plan))
    return scans


def _census(reads: Reads, survey: Survey, bounds: Array, whole: Array, plan: Plan) -> list[Array]:
    scans = _scan_groups(signal_of(loaded(reads)), survey, None, bounds, whole, plan)
    groups = zip(scans, _alike(survey, whole), strict=True)
    return [census(one.scan, one.bounds, chromosomes, plan) for one, (_, chromosomes) in groups]


def _add_up(reads: Sequence[list[Array]]) -> list[Array]:
    return [total(group) for group in zip(*reads, strict=True)]


def _scan(
    reads: Reads,
    survey: Survey,
    censuses: list[Array] | None,
    bounds: Array,
    whole: Array,
    plan: Plan,
    length: int,
) -> Scans:
    signal, first = signal_of(tracks := loaded(reads)), int(bounds[0])
    scans = _scan_groups(signal, survey, censuses, bounds, whole, plan)
    return scans, checksums(tracks, first), excerpt(signal, first, length)


def _reduce(reads: Sequence[Scans], survey: Survey, bounds: Array, plan: Plan) -> Found:
    groups = [
        _haar().reduce([scans[number] for scans, *_ in reads], edges, survey.noise[samples], plan)
        for number, (samples, edges) in enumerate(_alike(survey, bounds))
    ]
    _, sums, excerpts = map(list, zip(*reads, strict=True))
    return Found(stacked(groups), total(sums), excerpts)
