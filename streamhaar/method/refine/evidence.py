"""A second signal for `refine` to weigh: each site's log-likelihood at each point of a grid."""

import math
from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.decorators import leaf
from streamhaar.method.jit.lanes import lowest_bit
from streamhaar.method.jit.rows import WIDTH, greatest_rise
from streamhaar.method.records import Array

POINTS = WIDTH
UNIT = 128  # a log-likelihood of 1. Whole numbers add up exactly, and may wrap round.


class Evidence(NamedTuple):
    totals: Array  # (site, point), cumulative from 0
    sites: Array  # how many lie before each probe
    width: float  # of one site's noise, in points
    slack: float  # in points: how far long stretches differ for no reason


@leaf
def summit(evidence: Evidence, first: int, stop: int) -> tuple[float, float]:
    """Twice the best log-likelihood of some probes' sites, and the point that gives it."""
    totals, sites = evidence.totals, evidence.sites
    low, high = np.uint64(sites[np.uint64(first)]), np.uint64(sites[np.uint64(stop)])
    best, points = greatest_rise(totals, low, high)
    height, at = float(best), lowest_bit(points)
    if not 0 < at < POINTS - 1:
        return 2 * height / UNIT, float(at)
    before = height - np.int32(totals[high, at - 1] - totals[low, at - 1])
    after = height - np.int32(totals[high, at + 1] - totals[low, at + 1])
    shift = (before - after) / (2 * (before + after))  # the top of a parabola
    return 2 * (height + shift * (before - after) / 4) / UNIT, at + shift


@leaf
def gain_at(evidence: Evidence, first: int, cut: int, stop: int) -> float:
    """A cut's gain in twice the log-likelihood, less what the slack could give."""
    left, one = summit(evidence, first, cut)
    right, other = summit(evidence, cut, stop)
    gain = left + right - summit(evidence, first, stop)[0]
    apart = (math.hypot(one, evidence.width) - math.hypot(other, evidence.width)) ** 2
    return gain * apart / (apart + gain * evidence.slack**2) if gain > 0 else 0.0
