"""All of `refine` for one sample's chromosomes, in two compiled calls with reused buffers."""

import math

import numpy as np

from streamhaar.method.haar.kernels.parts import join_parts, moments, weighted_moments
from streamhaar.method.haar.records import PART
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.jit.tables import extended
from streamhaar.method.records import SEGMENT, Array
from streamhaar.method.refine.candidates import mark_candidates, marked
from streamhaar.method.refine.noise import survey_chromosome, variance_by_level
from streamhaar.method.refine.outliers import accumulate, clip_outliers, mark_spikes
from streamhaar.method.refine.partition import best_partition
from streamhaar.method.refine.polish import polished, prune, relocate
from streamhaar.method.refine.records import SURVEY, Costs, Sums, Tuning

CANDIDATE = 2.75  # sigmas
_FINE_LEVELS, _MOST_LEVELS = 3, 9  # whose noise is measured
_FEWEST_PROBES = 10_000  # a short chromosome is still one of many, so its penalty is no lower
_FIRST_FIT = 0.75  # of the penalty: pruning can only take away, and candidates are not yet in place
_GAUSSIAN = (
    0.9  # of the penalty, where the tails are Gaussian: such noise still gives no breakpoint
)
_LIGHTEST = 0.01  # no real noise has lighter tails than 100 degrees of freedom
_HEAVY = 0.004  # strays; most real arrays have more
_SHORT = 10  # probes; fewer say little about their own scatter


@leaf
def gather(values: Array, weight: Array, first: int, stop: int, into: Array, index: Array) -> int:
    """The valid probes' values, and where they lie. Returns how many. `weight` may be empty."""
    stretch, count = values[first:stop], 0
    for i in range(len(stretch)):
        into[i], index[i] = stretch[i], first + i
        count += abs(stretch[i]) < np.inf
    shares = weight[first:stop]
    for i in range(len(shares)):
        count -= not (shares[i] > 0) & (shares[i] < np.inf)
    if count < len(stretch):
        count = 0
        for i in range(len(stretch)):
            into[count], index[count] = stretch[i], first + i
            count += abs(stretch[i]) < np.inf and (not len(shares) or 0 < shares[i] < np.inf)
    return count


@step
def pick(track: Array, index: Array, into: Array) -> Array:
    count = len(index) if len(track) else 0
    for i in range(count):
        into[i] = track[np.uint64(index[i])]
    return into[:count]


@leaf
def _within_reason(trust: Array) -> None:
    """Cumulative sums must not lose a small weight beside a huge one."""
    logs, stride = 0.0, len(trust) // 64 + 1
    for i in range(0, len(trust), stride):
        logs += math.log(trust[i])
    usual = math.exp(logs / max((len(trust) + stride - 1) // stride, 1))
    for i in range(len(trust)):
        trust[i] = min(max(trust[i], 1e-4 * usual), 1e4 * usual)


@leaf
def longest_of(bounds: Array) -> int:
    longest = 0
    for c in range(len(bounds) - 1):
        longest = max(longest, bounds[c + 1] - bounds[c])
    return longest


@kernel
def survey_sample(values: Array, trust: Array, bounds: Array) -> Array:
    surveys, size = zeros(len(bounds) - 1, SURVEY), longest_of(bounds)
    y, shares, index = empty(size, np.float64), empty(size, np.float64), empty(size, np.int64)
    for c in range(len(surveys)):
        count = gather(values, trust, bounds[c], bounds[c + 1], y, index)
        picked = pick(trust, index[:count], shares)
        _within_reason(picked)
        survey_chromosome(y[:count], picked, surveys[c])
    return surveys


@step
def costs_for(probes: int, survey: np.void, penalty: float, tuning: Tuning) -> Costs:
    down = max(tuning.tails * survey["down"], _LIGHTEST)
    up = max(tuning.tails * survey["up"], _LIGHTEST)
    # Noise with heavy tails is real noise, which also has artefacts that no estimate sees.
    realness = min(max(survey["down"] + survey["up"], 0.0) / _HEAVY, 1.0)
    penalty *= 2 * math.log(max(probes, _FEWEST_PROBES))
    penalty *= _GAUSSIAN + (1 + tuning.doubt - _GAUSSIAN) * realness
    highest = (tuning.height / survey["plain"]) ** 2
    return Costs(
        penalty,
        np.ones(1),
        tuning.persistence,
        highest,
        tuning.scatter,
        min(down, 1.0),
        min(up, 1.0),
    )


@leaf
def mark_only(cuts: Array, marks: Array) -> None:
    marks[cuts[0] : cuts[-1]] = False
    for cut in cuts:
        marks[cut] = True


@step
def choose(
    sums: Sums,
    arms: Array,
    weighted: bool,
    usual: Costs,
    tuning: Tuning,
    spare: Array,
    marks: Array,
) -> Costs:
    """Mark one chromosome's breakpoints. Returns what they had to be worth."""
    penalty, _, persistence, highest, scatter, down, up = usual
    levels = min(max(int(math.log2(arms[-1] / 8)), 1), _MOST_LEVELS)
    fine = variance_by_level(sums, min(levels, _FINE_LEVELS), arms)
    mark_candidates(sums, weighted, CANDIDATE**2 * fine[-1], spare, marks)
    fits = []
    for a in range(len(arms) - 1):
        candidates = marked(marks, arms[a], arms[a + 1])
        fits.append(best_partition(sums, candidates, _FIRST_FIT * penalty * fine[-1]))
        relocate(sums, fits[a], spare, None)
    # Between the clear steps, whatever grows with scale is waves.
    clear, used = extended(empty(0, np.int64), 0, arms[:1])
    for cuts in fits:
        kept = prune(sums, cuts, Costs(penalty, fine, persistence, highest, 0.0, down, up), None)
        clear, used = extended(clear, used, kept[1:])
    variances = variance_by_level(sums, levels, clear[:used])
    for level in range(levels):
        variances[level] = 1 + tuning.waves * (variances[level] - 1)
    costs = Costs(penalty, variances, persistence, highest, scatter, down, up)
    for cuts in fits:
        mark_only(polished(sums, cuts, costs, spare, None), marks)
    return costs


@step
def measure(values: Array, weight: Array, index: Array, cuts: Array, sigma: float) -> Array:
    """The segments between `cuts`, of valid probes that lie at `index`. `weight` may be empty."""
    parts = empty(len(cuts) - 1, PART)
    for i in range(len(parts)):
        part, first, stop = parts[i], cuts[i], cuts[i + 1]
        probes = values[first:stop]
        summary = weighted_moments(probes, weight[first:stop]) if len(weight) else moments(probes)
        part["weight"], part["mean"], part["squares"] = summary
        part["first"], part["last"], part["probes"] = index[first], index[stop - 1], stop - first
    segments = join_parts(parts, cuts[1:-1], 0, sigma)
    for segment in segments:
        if segment["probes"] < _SHORT:
            segment["se"] = max(segment["se"], sigma / math.sqrt(segment["probes"]))
    return segments


@step
def arms_of(index: Array, gaps: Array) -> Array:
    """Where the stretches between gaps begin and end, among valid probes that lie at `index`."""
    arms, used, at = zeros(len(gaps) + 2, np.int64), 1, 0
    for gap in gaps:
        if index[0] < gap <= index[-1]:
            while index[at] < gap:
                at += 1
            arms[used] = at
            used += at > arms[used - 1]
    arms[used] = len(index)
    return arms[: used + 1]


@step
def prepared(y: Array, trust: Array, index: Array, sigma: float, room: Array) -> tuple[Array, Sums]:
    """The valid probes' trust and sums. Row 1 of `room` gets their clipped values."""
    count, shares = len(y), pick(trust, index, room[2])
    _within_reason(shares)
    sums = Sums(room[3, : count + 1], room[4, : count + 1], room[5, : count + 1])
    clip_outliers(y, shares, sigma, room[1, :count])
    accumulate(room[1, :count], shares, sigma, sums)
    return shares, sums


@kernel
def fit_sample(
    values: Array,
    weight: Array,
    trust: Array,
    bounds: Array,
    gaps: Array,
    surveys: Array,
    penalty: float,
    tuning: Tuning,
) -> Array:
    """`weight` is for the means, and `trust` for the fit. No segment spans one of `gaps`."""
    size, segments, used = longest_of(bounds) + 1, empty(0, SEGMENT), 0
    room, places, marks = empty((7, size), np.float64), empty(size, np.int64), empty(size, np.bool_)
    for c in range(len(bounds) - 1):
        count = gather(values, trust, bounds[c], bounds[c + 1], room[0], places)
        if not count:
            continue
        y, clipped, index, survey = room[0, :count], room[1, :count], places[:count], surveys[c]
        arms, sigma = arms_of(index, gaps), survey["sigma"]
        marks[: count + 1] = False
        if sigma > 0 and count > 1:
            shares, sums = prepared(y, trust, index, sigma, room)
            costs = costs_for(count, survey, penalty, tuning)
            choose(sums, arms, len(shares) > 0, costs, tuning, room[6], marks)
            mark_spikes(y, clipped, shares, sigma, costs, marks)
        for arm in arms:
            marks[arm] = True
        cuts, weights = marked(marks, 0, count), pick(weight, index, room[2])
        segments, used = extended(segments, used, measure(y, weights, index, cuts, survey["plain"]))
    return segments[:used].copy()
