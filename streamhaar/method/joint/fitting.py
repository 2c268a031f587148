"""One chromosome of a group, in one compiled call."""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, step
from streamhaar.method.jit.tables import extended
from streamhaar.method.joint.cuts import carriers, prune_jointly, relocate_jointly
from streamhaar.method.joint.evidence import Member, Sharing, echo_of
from streamhaar.method.records import SEGMENT, Array
from streamhaar.method.refine.candidates import mark_candidates, marked
from streamhaar.method.refine.fitting import (
    CANDIDATE,
    arms_of,
    choose,
    costs_for,
    gather,
    mark_only,
    measure,
    pick,
    prepared,
)
from streamhaar.method.refine.noise import variance_by_level
from streamhaar.method.refine.outliers import mark_spikes
from streamhaar.method.refine.partition import best_partition
from streamhaar.method.refine.polish import polished, relocate
from streamhaar.method.refine.records import Sums, Tuning

_FINE_LEVELS = 3  # whose noise sets the floor for proposals, as in `refine`
_NARROW = 2  # probes on each side of the steps that show what probe effects are shared


@step
def _propose(sums: Sums, arms: Array, penalty: float, spare: Array) -> Array:
    """Marks, from `refine`'s first fit."""
    marks = zeros(arms[-1] + 1, np.bool_)
    variance = variance_by_level(sums, _FINE_LEVELS, arms)[-1]
    mark_candidates(sums, True, CANDIDATE**2 * variance, spare, marks)
    for a in range(len(arms) - 1):
        cuts = best_partition(sums, marked(marks, arms[a], arms[a + 1]), penalty * variance)
        relocate(sums, cuts, spare, None)
        mark_only(cuts, marks)
    return marks


@step
def _proposals(members: list[Member], probes: int, share: float, spare: Array) -> Array:
    """Those of the members' mean, and each member's own."""
    weights, totals, penalty = zeros(probes + 1, np.float64), zeros(probes + 1, np.float64), 0.0
    for member in members:
        penalty += share * member.costs.penalty / len(members)
        for at in range(probes + 1):
            weights[at] += member.sums.weights[member.rank[at]]
            totals[at] += member.sums.totals[member.rank[at]]
    marks = _propose(Sums(weights, totals, totals), np.arange(2) * probes, penalty, spare)
    for member in members:
        _mark_in_group(member, member.proposed, marks)
    return marked(marks, 0, probes)


@step
def _mark_in_group(member: Member, own: Array, marks: Array) -> None:
    for at in range(len(member.rank) - 1):
        marks[at] |= member.rank[at + 1] > member.rank[at] and own[member.rank[at]]


@step
def _mark_held(member: Member, cuts: Array, holds: Array, marks: Array) -> None:
    marks[:] = False
    for i in range(len(cuts)):
        marks[member.rank[cuts[i]]] |= holds[i]
    for arm in member.arms:
        marks[arm] = True


@step
def _with_private(members: list[Member], cuts: Array, holds: Array, spare: Array) -> Array:
    """Add what a member shows alone between its own cuts, which the others' cuts may hide."""
    marks, own = zeros(cuts[-1] + 1, np.bool_), empty(cuts[-1] + 1, np.bool_)
    mark_only(cuts, marks)
    for m in range(len(members)):
        member = members[m]
        _mark_held(member, cuts, holds[m], own)
        held = marked(own, 0, member.arms[-1])
        own[:] = False
        for i in range(len(held) - 1):
            inner = marked(member.proposed, held[i], held[i + 1])
            for cut in polished(member.sums, inner, member.costs, spare, None)[1:-1]:
                own[cut] = True
        _mark_in_group(member, own, marks)
    return marked(marks, 0, cuts[-1])


@step
def _measure_waves(member: Member, clear: Array, tuning: Tuning) -> None:
    """Again, since alone it took the steps that only the group shows for waves."""
    marks, variances = empty(member.arms[-1] + 1, np.bool_), member.costs.variances
    _mark_held(member, clear, np.ones(len(clear), np.bool_), marks)
    measured = variance_by_level(member.sums, len(variances), marked(marks, 0, member.arms[-1]))
    for level in range(len(variances)):
        variances[level] = min(variances[level], 1 + tuning.waves * (measured[level] - 1))


@step
def _shared_cuts(
    members: list[Member], tuning: Tuning, sharing: Sharing, spare: Array
) -> tuple[Array, Array]:
    probes = len(members[0].rank) - 1
    cuts = _proposals(members, probes, sharing.proposal, spare)
    echo = echo_of(members, np.arange(2) * probes, _NARROW)
    clear = prune_jointly(members, cuts, echo, sharing.clear)
    echo = max(echo, echo_of(members, clear, sharing.wide))
    for member in members:
        _measure_waves(member, clear, tuning)
    for bar in (sharing.proposal, 1.0, 1.0):
        cuts = prune_jointly(members, cuts, echo, bar)
        holds = carriers(members, cuts, sharing.keep)
        relocate_jointly(members, cuts, holds, spare)
    cuts = _with_private(members, cuts, holds, spare)
    holds = carriers(members, cuts, sharing.keep)
    relocate_jointly(members, cuts, holds, spare)
    return cuts, holds


@step
def _ranks(index: Array, seen: Array, first: int) -> Array:
    rank, used, own = empty(len(seen) + 1, np.int64), 0, 0
    for i in range(len(seen)):
        rank[used] = own
        used += seen[i]
        own += own < len(index) and index[own] == first + i
    rank[used] = own
    return rank[: used + 1]


@kernel
def fit_group(
    tracks: tuple[Array, Array, Array],
    span: tuple[int, int],
    gaps: Array,
    surveys: Array,
    penalty: float,
    tuning: Tuning,
    sharing: Sharing,
) -> Array:
    """`tracks` are values, weight and trust; the last two may have one row for all.

    `gaps` has a row for each sample, and `surveys` an entry.
    """
    (values, weight, trust), (first, stop) = tracks, span
    size = stop - first + 1
    room, places, marks = empty((7, size), np.float64), empty(size, np.int64), empty(size, np.bool_)
    seen, takes_part = zeros(size - 1, np.bool_), zeros(len(values), np.bool_)
    for s in range(len(values)):
        count = gather(values[s], trust[s % len(trust)], first, stop, room[0], places)
        takes_part[s] = count > 1 and surveys[s]["sigma"] > 0
        for i in range(count * takes_part[s]):
            seen[places[i] - first] = True

    members, spikes = [], zeros((len(values), size), np.bool_)
    for s in range(len(values)):
        if takes_part[s]:
            count = gather(values[s], trust[s % len(trust)], first, stop, room[0], places)
            y, index, sigma = room[0, :count], places[:count], surveys[s]["sigma"]
            shares, sums = prepared(y, trust[s % len(trust)], index, sigma, room)
            sums = Sums(sums.weights.copy(), sums.totals.copy(), sums.squares.copy())
            arms, usual = arms_of(index, gaps[s]), costs_for(count, surveys[s], penalty, tuning)
            marks[:] = False
            costs = choose(sums, arms, len(shares) > 0, usual, tuning, room[6], marks)
            proposed = _propose(sums, arms, sharing.proposal * costs.penalty, room[6])
            for i in range(count):
                proposed[i] |= marks[i]
            mark_spikes(y, room[1, :count], shares, sigma, usual, spikes[s])
            members.append(Member(sums, _ranks(index, seen, first), arms, costs, proposed))
    cuts, holds = empty(0, np.int64), empty((0, 0), np.bool_)
    if len(members):
        cuts, holds = _shared_cuts(members, tuning, sharing, room[6])

    segments, used, m = empty(0, SEGMENT), 0, 0
    for s in range(len(values)):
        count = gather(values[s], trust[s % len(trust)], first, stop, room[0], places)
        if not count:
            continue
        y, index = room[0, :count], places[:count]
        marks[:] = False
        if takes_part[s]:
            _mark_held(members[m], cuts, holds[m], marks)
            m += 1
        for arm in arms_of(index, gaps[s]):
            marks[arm] = True
        for i in range(count):
            marks[i] |= spikes[s, i]
        weights = pick(weight[s % len(weight)], index, room[2])
        found = measure(y, weights, index, marked(marks, 0, count), surveys[s]["plain"])
        for segment in found:
            segment["sample"] = s
        segments, used = extended(segments, used, found)
    return segments[:used].copy()
