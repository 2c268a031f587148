"""How well a purity, a compression and an offset put the segments on whole copies."""

import math
from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel
from streamhaar.method.jit.vector_math import exp2, log
from streamhaar.method.records import Array

MOST = 10  # copies in a state that is tried
FREEDOM = 8  # of Student's t, which errors follow
_SUBCLONAL = 0.25  # the density of segments between the states, in log2 by band position
# What no cell could have is an artefact, or a short loss of both copies. Its log-likelihood falls
# by this much for the whole genome, so hundreds of megabases cannot be put down to it.
_IMPOSSIBLE = 300
_REACH = 5.5  # standard deviations, beyond which a state explains nothing
_TILE, _LN2 = 64, math.log(2)

# How many copies one parent's chromosome has: in a quiet genome, a busy one, and a doubled one.
_CHANCES = np.array(
    [
        [0.04, 0.91, 0.04, 0.006, 0.002, *(0.001 * 0.5 ** np.arange(MOST - 4))],
        [0.13, 0.68, 0.14, 0.03, 0.01, *(0.005 * 0.5 ** np.arange(MOST - 4))],
        [0.10, 0.16, 0.52, 0.12, 0.06, *(0.02 * 0.5 ** np.arange(MOST - 4))],
    ]
)
# The log-likelihood that each must earn. Any genome can be doubled, and faint events that are put
# down to subclones make any look quiet.
HURDLES = np.array([16.0, 0.0, 6.0])
# Without alleles, faint changes are the ones to distrust: a fine enough lattice fits any waves.
DEPTH_HURDLES = np.array([0.0, 0.0, 6.0])
STATES = np.array([(n - m, m) for n in range(MOST + 1) for m in range(n // 2 + 1)])  # major, minor
PRIORS = _CHANCES[:, STATES[:, 0]] * _CHANCES[:, STATES[:, 1]] * (1 + (STATES[:, 0] > STATES[:, 1]))


def rarity_of(share: Array) -> Array:
    return np.asarray(np.exp(-_IMPOSSIBLE * share.clip(max=0.1)) / 100)


class _Tile(NamedTuple):
    """Some trials. They are the last axis and the inner loops, which run on the vector lanes."""

    size: np.uint64  # a signed index may count from the end, which keeps a loop off the lanes
    purity: Array
    compression: Array
    offset: Array
    waves: Array
    ratios: Array  # (copies, trial)
    spreads: Array  # (state, trial)


@inline_helper
def _student(distance: float) -> float:
    """In two dimensions. The power is `FREEDOM / 2 + 1`, spelt out so that numba unrolls it."""
    return float(1 / (1 + distance * (1 / FREEDOM)) ** 5)


@inline_helper
def _predict(tile: _Tile, states: Array, width: float) -> None:
    for s in range(len(states)):
        copies, apart = states[s, 0] + states[s, 1], states[s, 0] - states[s, 1]
        ratios, spreads = tile.ratios[copies], tile.spreads[s]
        for t in range(tile.size):
            mixed = max(tile.purity[t] * copies + 2 * (1 - tile.purity[t]), 0.2)
            ratios[t] = tile.offset[t] + tile.compression[t] * log(mixed / 2) * (1 / _LN2)
            spreads[t] = math.sqrt((tile.purity[t] * apart / (2 * mixed)) ** 2 + width**2)


@inline_helper
def _clonal(tile: _Tile, row: Array, states: Array, priors: Array, room: Array) -> None:
    """Into the first rows of `room`: each kind of genome's sum over the states that are near."""
    quiet, busy, doubled, sd, levels = room[0], room[1], room[2], room[3], room[4]
    count, level, is_near = tile.size, row[0], False
    spread, sharpness = (row[2], 1 / row[3]) if row[2] == row[2] else (0.0, 0.0)
    for t in range(count):
        quiet[t] = busy[t] = doubled[t] = 0.0
    for s in range(len(states)):
        if states[s, 1] == 0:  # the first with so many copies
            ratios, near = tile.ratios[states[s, 0]], 0
            for t in range(count):
                squared = ((level - ratios[t]) / sd[t]) ** 2
                levels[t] = squared if squared < _REACH**2 else np.inf
                near += squared < _REACH**2
            is_near = near > 0
        if is_near:
            spreads, rarity = tile.spreads[s], 1.0 if s else row[5]
            a, b, c = priors[0, s] * rarity, priors[1, s] * rarity, priors[2, s] * rarity
            for t in range(count):
                density = _student(levels[t] + ((spread - spreads[t]) * sharpness) ** 2)
                quiet[t] += a * density
                busy[t] += b * density
                doubled[t] += c * density


@inline_helper
def _subclonal(tile: _Tile, row: Array, width: float, sd: Array, between: Array) -> None:
    """A subclone keeps a copy, and has no fewer than none of either parent's."""
    level, rarity, one_copy = row[0], row[5], tile.ratios[1]
    spread, sharpness = (row[2], 1 / row[3]) if row[2] == row[2] else (0.0, 0.0)
    for t in range(tile.size):
        thinning = exp2((tile.offset[t] - level - sd[t]) / tile.compression[t])
        split = max(0.5 - (1 - tile.purity[t]) * thinning / 2, 0.0)
        beyond = max((spread - math.sqrt(split**2 + width**2)) * sharpness, 0.0)
        beyond += max(one_copy[t] - level, 0.0) / sd[t]
        between[t] = _SUBCLONAL * (rarity + _student(beyond**2))


@inline_helper
def _add_costs(
    tile: _Tile,
    row: Array,
    width: float,
    states: Array,
    priors: Array,
    room: Array,
    costs: Array,
    first: int,
) -> None:
    sd, between, count, variance = room[3], room[4], tile.size, row[1] ** 2
    for t in range(count):
        sd[t] = math.sqrt(variance + tile.waves[t] ** 2)
    _clonal(tile, row, states, priors, room)
    _subclonal(tile, row, width, sd, between)
    peak = 1 / (2 * math.pi * row[3]) if row[2] == row[2] else 1.0
    # A long segment counts for more, but one subclonal arm must not outweigh ten events.
    weight = math.sqrt(100 * row[4])
    for kind in range(len(priors)):
        clonal, cost = room[kind], costs[kind, first:]
        for t in range(count):
            cost[t] -= weight * log(clonal[t] * peak / sd[t] + between[t])


@kernel
def costs_of(trials: Array, observed: Array, width: float, states: Array, priors: Array) -> Array:
    """(kind of genome, trial): minus the log-likelihood.

    A column of `trials` is a purity, a compression, the log2 ratio of two copies, and the waves.
    The rows of `observed` are segments: log2 and its sd without waves, the sites' spread (NaN
    without any) and its sd, the share of the genome, and `rarity_of` that.
    """
    costs, room = zeros((len(priors), trials.shape[1]), np.float64), empty((5, _TILE), np.float64)
    ratios, spreads = empty((MOST + 1, _TILE), np.float64), empty((len(states), _TILE), np.float64)
    for first in range(0, trials.shape[1], _TILE):
        own = slice(first, first + _TILE)
        columns = trials[0, own], trials[1, own], trials[2, own], trials[3, own]
        tile = _Tile(np.uint64(len(columns[0])), *columns, ratios, spreads)
        _predict(tile, states, width)
        for r in range(len(observed)):
            _add_costs(tile, observed[r], width, states, priors, room, costs, first)
    return costs
