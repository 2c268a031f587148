"""The passes over all of a sample's bins, compiled. Every sum is taken in one fixed order."""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.normalise.elementary import exp2, log2
from streamhaar.method.records import Array

LEAST_VARIANCE = 1e-6
_LOST = -2.5  # a segment this low says nothing of its bins
_ABSURD = 1e9  # such a log2 ratio is no measurement, and its square would soon overflow
_TILE = 4096  # bins, whose sums stay in the nearest cache
_STRANDS = 512  # sums side by side, so that a long one runs on the vector lanes
_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def take_logarithms(values: Array, is_depth: bool) -> None:
    limit = np.float32(np.inf if is_depth else _ABSURD)
    for i in range(len(values)):
        value = values[i]
        if is_depth:
            value = np.float32(log2(value) if value > 0 else -np.inf if value == 0 else np.nan)
        values[i] = value if abs(values[i]) < limit else np.float32(np.nan)


@leaf
def _add_rows(coefficients: Array, rows: Array, first: int, sums: Array) -> None:
    """Four at a time, since memory yields several streams faster than one."""
    whole = len(rows) // 4 * 4
    for n in range(0, whole, 4):
        a, b, c, d = rows[n, first:], rows[n + 1, first:], rows[n + 2, first:], rows[n + 3, first:]
        p, q, r, s = coefficients[n], coefficients[n + 1], coefficients[n + 2], coefficients[n + 3]
        for i in range(len(sums)):
            sums[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])
    for n in range(whole, len(rows)):
        a, p = rows[n, first:], coefficients[n]
        for i in range(len(sums)):
            sums[i] += p * a[i]


@step
def combined(coefficients: Array, rows: Array) -> Array:
    """`coefficients @ rows`."""
    sums = zeros(rows.shape[1], np.float32)
    _add_rows(coefficients, rows, 0, sums)
    return sums


@leaf
def _ramp(place: float | np.float32, knot: int) -> float:
    t = place - np.float32(knot)
    return float(_ZERO if t < _ZERO else _ONE if t > _ONE else t)


@kernel
def places_among(values: Array, knots: Array) -> Array:
    """From 0 at the first knot, rising evenly by 1 to each next one."""
    places = zeros(len(values), np.float32)
    for k in range(len(knots) - 1):
        low, rate = knots[k], 1 / (knots[k + 1] - knots[k])
        for i in range(len(values)):
            places[i] += _ramp(np.float32((values[i] - low) * rate), 0)
    return places


@kernel
def ramp_means(places: Array, ramps: Array) -> Array:
    """Of each ramp's t and t²; see `curves`."""
    means, size = zeros(2 * len(ramps), np.float64), places.shape[1]
    for number in range(len(ramps)):
        totals, squares = zeros(_STRANDS, np.float64), zeros(_STRANDS, np.float64)
        for first in range(0, size, _STRANDS):
            some, knot = places[ramps[number, 0], first : first + _STRANDS], ramps[number, 1]
            for i in range(len(some)):
                t = _ramp(some[i], knot)
                totals[i], squares[i] = totals[i] + t, squares[i] + t * t
        for i in range(_STRANDS):
            means[2 * number] += totals[i] / size
            means[2 * number + 1] += squares[i] / size
    return means


@kernel
def expectation(
    centre: Array, rows: Array, places: Array, ramps: Array, coefficients: Array
) -> Array:
    """`coefficients` are those of the rows, then each ramp's a and b, then a constant."""
    expected, rises = empty(len(centre), np.float32), coefficients[len(rows) :]
    for first in range(0, len(centre), _TILE):
        sums, middle = expected[first : first + _TILE], centre[first:]
        for i in range(len(sums)):
            sums[i] = rises[-1]
        _add_rows(coefficients, rows, first, sums)
        for number in range(len(ramps)):
            place, knot = places[ramps[number, 0], first:], ramps[number, 1]
            a, b = rises[2 * number], rises[2 * number + 1]
            for i in range(len(sums)):
                t = _ramp(place[i], knot)
                sums[i] += t * (a + b * t)
        for i in range(len(sums)):
            sums[i] += middle[i]
    return expected


@leaf
def scarcity(expected: float) -> np.float32:
    """Reads are counted by the depth that was due: the depth that was seen would favour gains."""
    return np.float32(exp2(20.0 if expected < -20 else -20.0 if expected > 20 else -expected))


@kernel
def variances(expected: Array, spread: Array, length: Array, shares: Array) -> Array:
    """Of a bin's own spread, a floor, and counting: by depth alone, and with length."""
    sums, least = empty(len(expected), np.float32), np.float32(LEAST_VARIANCE)
    own, flat, counted, by_length = shares[0], shares[1], shares[2], shares[3]
    for i in range(len(sums)):
        total = own * spread[i] + flat + (counted + by_length / length[i]) * scarcity(expected[i])
        sums[i] = least if total < least else total
    return sums


@kernel
def without_events(
    log2: Array, variance: Array, expected: Array, level: Array, autosomal: Array, least: float
) -> tuple[Array, Array]:
    """A profile's `logs` and `surprise`."""
    logs, surprise, zero = empty(len(log2), np.float32), empty(len(log2), np.float32), np.float32(0)
    for i in range(len(log2)):
        own = level[i] if (abs(level[i]) >= least) | ~autosomal[i] else zero
        residual, reach = log2[i] - level[i], np.float32(4) * np.sqrt(variance[i])
        is_seen = (residual == residual) & (level[i] >= _LOST)
        kept = min(max(residual, -reach), reach) + (level[i] - own) if is_seen else zero
        logs[i] = expected[i] + kept if expected[i] == expected[i] else zero
        squared = min((log2[i] - own) ** 2 / variance[i], np.float32(25))
        surprise[i] = squared if is_seen else np.float32(np.nan)
    return logs, surprise
