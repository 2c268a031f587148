"""The scan's workings, laid open for people to look at."""

import numpy as np

from streamhaar.method.haar.kernels.selection import significant
from streamhaar.method.haar.kernels.subbands import build_totals, subband_scale
from streamhaar.method.haar.kernels.window import gather, new_window, sample_row
from streamhaar.method.haar.records import Plan
from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.records import Array, Signal


@kernel
def transform(padded: Signal, plan: Plan) -> Array:
    """Subbands (level, probe) of valid probes with a margin at each end, in one tile."""
    window, length = new_window(plan), padded.log2.shape[1]
    size = gather(sample_row(padded, 0), 0, length, plan, window, 0)
    subbands = empty((plan.max_level - plan.min_level + 1, size - 2 * plan.margin), np.float64)
    for level in range(plan.max_level + 1):
        build_totals(window, size, level, plan)
        totals = window.value if level == 0 else window.means if plan.weighted else window.sums
        scale = subband_scale(level, plan.weighted)
        for n in range(plan.margin, size - plan.margin if level >= plan.min_level else 0):
            subbands[level - plan.min_level, n - plan.margin] = (
                totals[n] - totals[n - (1 << level)]
            ) * scale
    return subbands


@kernel
def passing(peaks: Array, level: int, count: int, sigmas: Array, q: float) -> Array:
    return significant(peaks, level, count, sigmas, q)
