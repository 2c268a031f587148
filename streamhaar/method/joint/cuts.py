"""A group's breakpoints: which there are, where they lie, and which samples step at each."""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import step
from streamhaar.method.joint.evidence import Member, joint_worth, own_span, own_worth, weakest
from streamhaar.method.records import Array
from streamhaar.method.refine.noise import step_at
from streamhaar.method.refine.polish import posterior_median

_SETTLED = 60.0  # a fit this much worse than the best so far will not be bettered further out


@step
def prune_jointly(members: list[Member], cuts: Array, echo: float, bar: float) -> Array:
    """Until all are worth `bar` penalties, drop the cuts that are weaker than both neighbours."""
    cuts, count, margins = cuts.copy(), len(cuts), np.full(len(cuts), np.nan)
    while True:
        margins[0] = margins[count - 1] = np.inf
        for i in range(1, count - 1):
            if np.isnan(margins[i]):
                margins[i] = joint_worth(members, cuts[i - 1], cuts[i], cuts[i + 1], echo) - bar
        before, kept, dropped = margins[:count].copy(), 1, False
        for i in range(1, count):
            if weakest(before, i):
                margins[kept - 1], dropped = np.nan, True
            else:
                cuts[kept], margins[kept] = cuts[i], np.nan if dropped else before[i]
                kept, dropped = kept + 1, False
        if kept == count:
            return cuts[:count]
        count = kept


@step
def _keep_own(member: Member, cuts: Array, bars: Array, holds: Array) -> None:
    """Mark the cuts that are worth their `bars` to this member, dropping the weakest first."""
    held, count, margins = np.arange(len(cuts)), len(cuts), empty(len(cuts), np.float64)
    while True:
        margins[0] = margins[count - 1] = np.inf
        for i in range(1, count - 1):
            gain = own_worth(member, cuts[held[i - 1]], cuts[held[i]], cuts[held[i + 1]])
            # Of the cuts in a stretch that it lacks, any may go: alternate, so that half do.
            margins[i] = -1e9 - i % 2 if np.isnan(gain) else abs(gain) - bars[held[i]]
        kept = 1
        for i in range(1, count):
            if not weakest(margins, i):
                held[kept], kept = held[i], kept + 1
        if kept == count:
            break
        count = kept
    holds[:] = False
    for i in range(count):
        holds[held[i]] = True


@step
def carriers(members: list[Member], cuts: Array, keep: float) -> Array:
    """(member, cut): who steps where. The more of the others do, the less a member must show."""
    size, bars = len(members), np.full(len(cuts), keep)
    holds, counts = empty((size, len(cuts)), np.bool_), zeros(len(cuts), np.float64)
    for m in range(size):
        _keep_own(members[m], cuts, bars, holds[m])
        for i in range(len(cuts)):
            counts[i] += holds[m, i]
    for m in range(size):
        for i in range(len(cuts)):
            others = counts[i] - holds[m, i]
            bars[i] = keep + 2 * math.log((size - 0.5 - others) / (others + 0.5))
        _keep_own(members[m], cuts, bars, holds[m])
    return holds


@step
def relocate_jointly(members: list[Member], cuts: Array, holds: Array, gains: Array) -> None:
    """Move each inner cut to where its carriers put it, each between its own neighbouring cuts."""
    firsts, stops = zeros(len(members), np.int64), zeros(len(members), np.int64)
    for i in range(1, len(cuts) - 1):
        for m in range(len(members)):
            firsts[m] = cuts[i - 1] if holds[m, i - 1] else firsts[m]
            while stops[m] <= i or not holds[m, stops[m]]:
                stops[m] += 1
        start = cuts[i]
        best, low, high = 0.0, start, start
        for way in (-1, 1):
            for at in range(start, cuts[i + way], way):
                gain = 0.0
                for m in range(len(members)):
                    if holds[m, i]:
                        first, cut, stop = own_span(members[m], firsts[m], at, cuts[stops[m]])
                        if first < cut < stop:
                            rise, left, right = step_at(members[m].sums, first, cut, stop)
                            gain += rise**2 * left * right / (left + right)
                gains[at] = gain
                best, low, high = max(best, gain), min(low, at), max(high, at)
                if gain < best - _SETTLED:
                    break
        cuts[i] = posterior_median(gains, low, high + 1, best)
