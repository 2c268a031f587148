"""One penalised fit of both signals, for a whole sample, in one compiled call."""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.jit.rows import add_row
from streamhaar.method.jit.tables import extended
from streamhaar.method.records import SEGMENT, Array
from streamhaar.method.refine.candidates import mark_candidates, mark_peaks, marked
from streamhaar.method.refine.evidence import POINTS, Evidence, summit
from streamhaar.method.refine.fitting import (
    CANDIDATE,
    arms_of,
    choose,
    costs_for,
    gather,
    longest_of,
    mark_only,
    measure,
    pick,
    prepared,
)
from streamhaar.method.refine.outliers import mark_spikes
from streamhaar.method.refine.polish import polished, relocate
from streamhaar.method.refine.records import Sums, Tuning

_FIRST_FIT = 0.5  # of the penalty: pruning can only take away
_RIVALS = 20  # last breakpoints kept in the running; the limit keeps time linear
_VOID = -2.5  # log2
_SLACK = 0.12  # in points of the grid


@leaf
def _total(sites: Array, cells: Array, used: Array, scores: Array, totals: Array, at: Array) -> int:
    """Add up the used sites' scores, and note where they lie. Returns how many."""
    totals[0], count = 0, 0
    for site in range(np.uint64(len(sites))):
        add_row(totals, count, scores, cells[site])
        at[np.uint64(count)] = sites[site]
        count += used[site]
    return count


@leaf
def _mark_imbalances(evidence: Evidence, probes: int, room: Array, marks: Array) -> None:
    """The peaks of the likelihood's gain between neighbouring windows, as Haar's are of means."""
    half, halves, heights = 4, room[: probes // 2], room[probes // 2 :]
    for k in range((probes - half) // 2 + 1):
        halves[k] = summit(evidence, 2 * k, 2 * k + half)[0]
    while 2 * half <= probes:
        stride = half // 2
        count = (probes - 2 * half) // stride + 1
        for k in range(count):
            whole = summit(evidence, k * stride, k * stride + 2 * half)[0]
            heights[k] = halves[k] + (halves[k + 2] - whole)
            if k % 2 == 0:  # it is a half, at the next level
                halves[k // 2] = whole
        mark_peaks(heights, count, CANDIDATE**2, half, stride, marks)
        half *= 2


@step
def _partition(
    sums: Sums, evidence: Evidence, candidates: Array, variance: float, penalty: float
) -> Array:
    """Dynamic programming over the candidates, among the likeliest last breakpoints."""
    count = len(candidates)
    cost, previous = zeros(count, np.float64), zeros(count, np.int64)
    rivals, fits, used = zeros(_RIVALS + 1, np.int64), empty(_RIVALS + 1, np.float64), 1
    for now in range(1, count):
        stop, best, worst = candidates[now], 0, 0
        for i in range(used):
            first = candidates[rivals[i]]
            total, weight = sums.totals[stop] - sums.totals[first], sums.weights[stop]
            fit = total**2 / (weight - sums.weights[first]) / variance
            fits[i] = cost[rivals[i]] - fit - summit(evidence, first, stop)[0]
            best = i if fits[i] < fits[best] else best
            worst = i if fits[i] > fits[worst] and rivals[i] < now - _RIVALS // 4 else worst
        cost[now], previous[now], kept = fits[best] + penalty, rivals[best], 0
        for i in range(used):
            if fits[i] < cost[now] and (i != worst or used <= _RIVALS):
                rivals[kept], kept = rivals[i], kept + 1
        rivals[kept], used = now, kept + 1
    chosen, now, at = empty(count, np.int64), count - 1, count - 1
    while now > 0:
        chosen[at], now, at = candidates[now], previous[now], at - 1
    chosen[at] = candidates[0]
    return chosen[at:]


@leaf
def _count_before(sites: Array, index: Array, before: Array) -> None:
    """A site with no ratio of its own goes with the probe before it."""
    seen, count = np.uint64(0), np.uint64(len(sites))
    for probe in range(np.uint64(len(index))):
        place = index[probe]
        while seen < count and sites[seen] < place:
            seen += np.uint64(1)
        before[probe] = seen
        seen += np.uint64(seen < count and sites[seen] == place)
    before[0], before[len(index)] = 0, len(sites)


@leaf
def _join_voids(y: Array, cuts: Array, marks: Array) -> None:
    """Where both copies are gone, both signals are wild noise, and hold no breakpoint."""
    was_void = False
    for i in range(len(cuts) - 1):
        total = 0.0
        for probe in range(cuts[i], cuts[i + 1]):
            total += y[probe]
        is_void = total < _VOID * (cuts[i + 1] - cuts[i])
        marks[cuts[i]] &= not (is_void and was_void)
        was_void = is_void


@kernel
def fit_sample(
    tracks: tuple[Array, Array, Array],
    bounds: Array,
    chromosomes: Array,
    gaps: Array,
    surveys: Array,
    bands: tuple[Array, Array, Array, Array, Array, float],
    penalty: float,
    tuning: Tuning,
) -> Array:
    """`bands` are the sites, their cells, which to use, where each chromosome's begin, the scores,
    and the width in points.
    """
    (values, weight, trust), (sites, cells, is_used, firsts, scores, width) = tracks, bands
    size, segments, used = longest_of(bounds) + 1, empty(0, SEGMENT), 0
    room, places, marks = empty((7, size), np.float64), empty(size, np.int64), empty(size, np.bool_)
    totals, before, at = (
        empty((size, POINTS), np.int32),
        empty(size, np.int64),
        empty(size, np.int64),
    )
    evidence = Evidence(totals, before, width, _SLACK)
    for c in chromosomes:
        count = gather(values, trust, bounds[c], bounds[c + 1], room[0], places)
        if not count:
            continue
        y, clipped, index, survey = room[0, :count], room[1, :count], places[:count], surveys[c]
        own = slice(firsts[c], firsts[c + 1])
        kept = _total(sites[own], cells[own], is_used[own], scores, totals, at)
        _count_before(at[:kept], index, before)
        arms, sigma = arms_of(index, gaps), survey["sigma"] or 1e-3  # flat ratios, with alleles
        marks[: count + 1] = False
        if count > 1:
            shares, sums = prepared(y, trust, index, sigma, room)
            usual, spare = costs_for(count, survey, penalty, tuning), room[6]
            costs = choose(sums, arms, len(shares) > 0, usual, tuning, spare, marks)
            variance = 1 + (costs.variances[min(2, len(costs.variances) - 1)] - 1) / tuning.waves
            mark_candidates(sums, len(shares) > 0, CANDIDATE**2 * variance, spare, marks)
            _mark_imbalances(evidence, count, spare, marks)
            for a in range(len(arms) - 1):
                candidates = marked(marks, arms[a], arms[a + 1])
                cuts = _partition(sums, evidence, candidates, variance, _FIRST_FIT * costs.penalty)
                relocate(sums, cuts, spare, evidence)
                mark_only(polished(sums, cuts, costs, spare, evidence), marks)
            mark_spikes(y, clipped, shares, sigma, usual, marks)
            _join_voids(y, marked(marks, 0, count), marks)
        for arm in arms:
            marks[arm] = True
        cuts, weights = marked(marks, 0, count), pick(weight, index, room[2])
        segments, used = extended(segments, used, measure(y, weights, index, cuts, survey["plain"]))
    return segments[:used].copy()
