"""Lone probes and pairs far from their neighbours: outliers, unless the noise cannot give them."""

import math

import numpy as np

from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.jit.lanes import LANES, load, lowest_bit, magnitude, splat
from streamhaar.method.records import Array
from streamhaar.method.refine.records import Costs, Sums

_CLIP = 3.0  # sigmas from the running median
_LEAST, _MOST = 1.0, 20.0  # a spike's log2 height: a doubling or halving, and no absurdity


@leaf
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@leaf
def _reflected(values: Array, at: int) -> float:
    last = len(values) - 1
    return float(values[min(max(last - abs(last - abs(at)), 0), last)])


@leaf
def clip_outliers(y: Array, trust: Array, sigma: float, clipped: Array) -> None:
    """Beyond three sigmas from the running median of five, the further out, the nearer a probe
    is put. `trust` may be empty.
    """
    size, inner = len(y), clipped[2:]
    for i in range(size - 4):
        inner[i] = _median_of_five(y[i], y[i + 1], y[i + 3], y[i + 4], y[i + 2])
    for i in (0, min(1, size - 1), max(size - 2, 0), size - 1):
        a, b = _reflected(y, i - 2), _reflected(y, i - 1)
        clipped[i] = _median_of_five(a, b, _reflected(y, i + 1), _reflected(y, i + 2), y[i])
    for i in range(size):
        reach = _CLIP * sigma / (math.sqrt(trust[i]) if len(trust) else 1.0)
        away = y[i] - clipped[i]
        held = clipped[i] + math.copysign(max(2 * reach - abs(away), 0.0), away)
        clipped[i] = y[i] if abs(away) <= reach else held


@leaf
def accumulate(values: Array, trust: Array, sigma: float, sums: Sums) -> None:
    size, scale = len(values), 1 / sigma
    a, b, c = values[size // 4], values[size // 2], values[3 * size // 4]
    centre = max(min(a, b), min(max(a, b), c))
    weights, totals, squares = sums.weights[1:], sums.totals[1:], sums.squares[1:]
    sums.weights[0] = sums.totals[0] = sums.squares[0] = weight = total = square = 0.0
    for i in range(size):
        share = trust[i] if len(trust) else 1.0
        # A run of huge values would cost every later sum its precision.
        value = min(max((values[i] - centre) * scale, -1e5), 1e5)
        weight, total, square = weight + share, total + share * value, square + share * value**2
        weights[i], totals[i], squares[i] = weight, total, square


@leaf
def surprise(squared: float, heaviness: float) -> float:
    """Twice the log-likelihood that a squared deviation costs, by Student's t."""
    return min(squared, (1 + 1 / heaviness) * math.log1p(squared * heaviness))


@step
def mark_spikes(
    y: Array, clipped: Array, trust: Array, sigma: float, costs: Costs, marks: Array
) -> None:
    """Cut out the clipped probes that are too far out even for this sample's tails."""
    size, i = len(y), 0
    while i < size:
        if i + LANES < size:
            i += lowest_bit(magnitude(load(y, i) - load(clipped, i)) > splat(0.0))
        first, i = i, i + 1
        if y[first] == clipped[first]:
            continue
        sign = 1.0 if y[first] > clipped[first] else -1.0
        while i < size and sign * (y[i] - clipped[i]) > 0:
            i += 1
        # It must stand clear of the probes on both sides, two of them each.
        beside = -np.inf
        for j in (first - 2, first - 1, i, i + 1):
            if 0 <= j < size:
                beside = max(beside, sign * clipped[j])
        worth = 0.0
        for j in range(first, i):
            height = sign * y[j] - beside
            squared = (height / sigma) ** 2 * (trust[j] if len(trust) else 1.0)
            is_sound = _LEAST <= height <= _MOST
            worth += (
                surprise(squared, costs.up if sign > 0 else costs.down) if is_sound else -np.inf
            )
        if worth > 2 * costs.penalty:
            marks[first] = marks[i] = True
