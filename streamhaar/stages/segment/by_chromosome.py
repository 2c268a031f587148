"""A method that needs whole chromosomes, for samples that are too long for one read."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from streamhaar.execution.layout import Scope
from streamhaar.execution.work import task
from streamhaar.method.gaps import gaps_in
from streamhaar.method.joining import side_by_side, stacked
from streamhaar.method.records import Array, Found, Segmented, Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of, some_samples
from streamhaar.stages.checksums import checksums, total
from streamhaar_storage.model.reads import Reads, loaded

if TYPE_CHECKING:
    from dask.delayed import Delayed


def by_chromosome(
    reads: list[Reads],
    scope: Scope,
    settings: Settings,
    tile: int | None,
    pause: bool,
    groups: Array | None = None,
) -> Delayed:
    """Survey every read, pool the surveys, and fit every read. With `pause`, survey at once.

    Samples with the same number in `groups` are fitted jointly.
    """
    spans = [slice(*two) for two in pairwise(np.searchsorted(scope.bounds, scope.cuts))]
    pieces = [
        (read, span, {"bounds": scope.bounds[span.start : span.stop + 1], "settings": settings})
        for read, span in zip(reads, spans, strict=True)
    ]
    surveys = [task(_survey, read, **constants) for read, _, constants in pieces]
    pooled = task(_pool, surveys, settings=settings)
    if pause:
        from dask.delayed import delayed

        pooled = delayed(pooled.compute(), traverse=False)
    fits = [task(_fit, read, pooled, span=at, groups=groups, **more) for read, at, more in pieces]
    return task(_join, fits)


def _method(settings: Settings) -> Any:
    return import_module(f"streamhaar.method.{settings.method}.segmenting")


def _samples(tracks: dict[str, Array]) -> list[Signal]:
    signal = signal_of(tracks)
    return [some_samples(signal, slice(row, row + 1)) for row in range(len(signal.log2))]


def _survey(reads: Reads, bounds: Array, settings: Settings) -> list[Any]:
    survey = _method(settings).survey
    return [survey(sample, bounds - bounds[0], settings) for sample in _samples(loaded(reads))]


def _pool(reads: Sequence[list[Array]], settings: Settings) -> list[Array]:
    return [_method(settings).pooled(np.concatenate(one)) for one in zip(*reads, strict=True)]


def _fit(
    reads: Reads,
    pooled: list[Array],
    span: slice,
    groups: Array | None,
    bounds: Array,
    settings: Settings,
) -> tuple[Segmented, Array]:
    tracks, first, fit = loaded(reads), int(bounds[0]), _method(settings).fit
    samples = _samples(tracks)
    gaps = gaps_in(tracks, settings.max_gap) or [np.empty(0, np.int64)] * len(samples)
    surveys, bounds = [all_[span] for all_ in pooled], bounds - first
    if groups is None:
        fits = zip(samples, gaps, surveys, strict=True)
        segmented = stacked([fit(one, bounds, g, survey, settings) for one, g, survey in fits])
    else:
        from streamhaar.method.joint import segmenting as together  # numba loads on first use

        segmented = together.fit(signal_of(tracks), bounds, gaps, surveys, groups, settings)
    return segmented.moved(first), checksums(tracks, first)


def _join(reads: Sequence[tuple[Segmented, Array]]) -> Found:
    fits, sums = zip(*reads, strict=True)
    return Found(side_by_side(fits), total(list(sums)), [])
