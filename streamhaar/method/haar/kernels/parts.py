"""Step 6: means. A part is a run of probes that no breakpoint can split."""

import math

import numpy as np

from streamhaar.method.haar.kernels.window import Window
from streamhaar.method.haar.records import Plan
from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import leaf, step, summation
from streamhaar.method.jit.lanes import LANES, lowest_bit, without_lowest
from streamhaar.method.records import SEGMENT, Array


@summation
def moments(values: Array) -> tuple[float, float, float]:
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
    return float(len(values)), mean, squares


@summation
def weighted_moments(values: Array, weights: Array) -> tuple[float, float, float]:
    total = weight = squares = 0.0
    for i in range(len(values)):
        total += weights[i] * values[i]
        weight += weights[i]
    mean = total / weight
    for i in range(len(values)):
        squares += weights[i] * (values[i] - mean) ** 2
    return weight, mean, squares


@leaf
def summarise(window: Window, start: int, stop: int, weighted: bool, part: np.void) -> None:
    values = window.value[start:stop]
    summary = weighted_moments(values, window.weight[start:stop]) if weighted else moments(values)
    part["weight"], part["mean"], part["squares"] = summary
    part["first"], part["last"] = np.int64(window.origin[start]), np.int64(window.origin[stop - 1])
    part["probes"] = stop - start


@leaf
def sum_parts(window: Window, size: int, plan: Plan, parts: Array, used: int) -> int:
    """Append the parts between the window's cuts, and clear the cuts. Returns the new `used`."""
    start, stop = plan.margin, size - plan.margin
    for word in range(start // LANES, stop // LANES + 1):
        cuts = window.cuts[word]
        window.cuts[word] = 0
        while cuts:
            cut = word * LANES + lowest_bit(cuts)
            cuts = without_lowest(cuts)
            if cut > start:
                summarise(window, start, cut, plan.weighted, parts[used])
                start, used = cut, used + 1
    summarise(window, start, stop, plan.weighted, parts[used])
    return used + 1


@leaf
def _join(parts: Array, sigma: float, segment: np.void) -> None:
    # Only a segment's own parts are added, so a huge value elsewhere costs it no precision.
    probes, weight, total, squares = 0, 0.0, 0.0, 0.0
    for part in parts:
        probes += part["probes"]
        weight += part["weight"]
        total += part["weight"] * part["mean"]
    mean = total / weight
    for part in parts:
        squares += part["squares"] + part["weight"] * (part["mean"] - mean) ** 2
    segment["first"], segment["stop"] = parts[0]["first"], parts[-1]["last"] + 1
    segment["probes"], segment["weight"], segment["mean"] = probes, weight, mean
    segment["se"] = math.sqrt(squares / weight / (probes - 1)) if probes > 1 else sigma


@step
def join_parts(parts: Array, breakpoints: Array, sample: int, sigma: float) -> Array:
    """One chromosome's segments, from its parts and the ranks of its breakpoints."""
    segments = empty(len(breakpoints) + 1, SEGMENT)
    made = begun = rank = 0
    for i in range(len(parts)):
        rank += parts[i]["probes"]
        if i + 1 == len(parts) or (made < len(breakpoints) and rank >= breakpoints[made]):
            _join(parts[begun : i + 1], sigma, segments[made])
            segments[made]["sample"] = sample
            made, begun = made + 1, i + 1
    return segments[:made]
