"""Segment samples that are wholly in memory, by any method."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .gaps import with_gaps
from .joining import side_by_side, stacked
from .plan import make_plan
from .records import Array, Segmented, Signal
from .settings import Settings
from .signal import some_samples

_BATCH = 1 << 20  # values in one call of the kernels: enough to hide the call, few enough for cache


def segment_samples(
    signal: Signal,
    bounds: Array,
    settings: Settings,
    tile: int | None = None,
    gaps: Sequence[Array] | None = None,
) -> Segmented:
    """`gaps` are, for each sample, the probes that follow a gap."""
    from . import haar, refine  # numba loads on first use

    plan = make_plan(settings, bounds, signal.weight.size > 0, signal.intensity.size > 0, tile)
    scopes = [np.array(two) for two in pairwise(bounds)] if settings.per_chromosome else [bounds]
    height = max(_BATCH // int(bounds[-1] - bounds[0] + 8 * plan.margin * len(bounds)), 1)
    height = height if settings.method == "haar" and gaps is None else 1
    batches = []
    for first in range(0, len(signal.log2), height):
        batch = some_samples(signal, slice(first, first + height))
        own = scopes if gaps is None else [with_gaps(scope, gaps[first]) for scope in scopes]
        if settings.method == "refine":
            found = [refine.refine_chromosome(batch, scope, settings) for scope in own]
        else:
            found = [haar.segment_whole(batch, scope, plan) for scope in own]
        batches.append(side_by_side(found))
    return stacked(batches)
