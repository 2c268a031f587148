"""A group's breakpoints: which to keep, which samples have each, and exactly where they lie.

`cuts` are ascending positions among the probes that are valid in any member of the group. The first
and last are the ends of the chromosome, and never change. A member *carries* a cut if its own copy
number steps there. A cut's *surplus* is its evidence less what it needs in order to be kept. Only
compiled code can call these functions.
"""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel_helper
from streamhaar.method.joint.statistics import GroupMember, group_score, own_range, signed_gain
from streamhaar.method.refine.noise import mean_step
from streamhaar.method.refine.polish import MAX_GAIN_DROP, posterior_median
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray

# The surplus of a cut that a member cannot judge, because it has no probe on one side.
_NO_EVIDENCE = -1e9


@kernel_helper
def _should_remove(surpluses: FloatArray, i: int) -> bool:
    """Return whether cut `i` falls short, and by more than both its neighbours do."""
    surplus = surpluses[i]
    return bool(surplus < 0 and surplus < surpluses[i - 1] and surplus <= surpluses[i + 1])


@kernel_helper
def prune_jointly(
    members: list[GroupMember], cuts: IntArray, inflation: float, min_score: float
) -> IntArray:
    """Return the cuts that remain once every one has a `group_score` of at least `min_score`.

    Each round removes the cuts that fall short and are weaker than both their neighbours.
    `inflation` is the group's design effect.
    """
    cuts = cuts.copy()
    count = len(cuts)
    surpluses = np.full(count, np.nan)  # NaN stands for a surplus that has to be computed.
    while True:
        surpluses[0] = surpluses[count - 1] = np.inf
        for i in range(1, count - 1):
            if np.isnan(surpluses[i]):
                score = group_score(members, cuts[i - 1], cuts[i], cuts[i + 1], inflation)
                surpluses[i] = score - min_score

        old_surpluses = surpluses[:count].copy()
        n_kept = 1
        previous_was_removed = False
        for i in range(1, count):
            if _should_remove(old_surpluses, i):
                surpluses[n_kept - 1] = np.nan
                previous_was_removed = True
            else:
                cuts[n_kept] = cuts[i]
                surpluses[n_kept] = np.nan if previous_was_removed else old_surpluses[i]
                n_kept += 1
                previous_was_removed = False
        if n_kept == count:
            return cuts[:count]
        count = n_kept


@kernel_helper
def _flag_carried_cuts(
    member: GroupMember, cuts: IntArray, min_gains: FloatArray, carries: BoolArray
) -> None:
    """Set `carries[i]` to whether the member keeps cut i, which needs a gain of `min_gains[i]`.

    The weakest cuts are removed first, and the others' gains are then computed again.
    """
    count = len(cuts)
    kept = np.arange(count)  # indices into `cuts`
    surpluses = empty(count, np.float64)
    while True:
        surpluses[0] = surpluses[count - 1] = np.inf
        for i in range(1, count - 1):
            gain = signed_gain(member, cuts[kept[i - 1]], cuts[kept[i]], cuts[kept[i + 1]])
            if np.isnan(gain):
                # In a range where the member has no probes, any cut may go. Alternating the
                # surplus removes half of them in each round.
                surpluses[i] = _NO_EVIDENCE - i % 2
            else:
                surpluses[i] = abs(gain) - min_gains[kept[i]]
        n_kept = 1
        for i in range(1, count):
            if not _should_remove(surpluses, i):
                kept[n_kept] = kept[i]
                n_kept += 1
        if n_kept == count:
            break
        count = n_kept
    carries[:] = False
    for i in range(count):
        carries[kept[i]] = True


@kernel_helper
def find_carriers(members: list[GroupMember], cuts: IntArray, min_gain: float) -> BoolArray:
    """Return a (member, cut) array that says which members carry each cut.

    A first pass asks every member for a gain of `min_gain`. A second adds twice the log prior odds
    against the step: the more of the other members carry a cut, the less a member has to show.
    """
    n_members = len(members)
    min_gains = np.full(len(cuts), min_gain)
    carries = empty((n_members, len(cuts)), np.bool_)
    n_carriers = zeros(len(cuts), np.float64)
    for m in range(n_members):
        _flag_carried_cuts(members[m], cuts, min_gains, carries[m])
        for i in range(len(cuts)):
            n_carriers[i] += carries[m, i]
    for m in range(n_members):
        for i in range(len(cuts)):
            other_carriers = n_carriers[i] - carries[m, i]
            # Half a member is added to both the carriers and the non-carriers.
            odds_against = (n_members - 0.5 - other_carriers) / (other_carriers + 0.5)
            min_gains[i] = min_gain + 2 * math.log(odds_against)
        _flag_carried_cuts(members[m], cuts, min_gains, carries[m])
    return carries


@kernel_helper
def relocate_jointly(
    members: list[GroupMember], cuts: IntArray, carries: BoolArray, gains: FloatArray
) -> None:
    """Move each inner cut in turn, in place, to its posterior median given all of its carriers.

    Each carrier's gain is measured between the nearest other cuts that it carries itself. `carries`
    comes from `find_carriers`, and `gains` is a scratch buffer with an entry for each position.
    """
    # For each member, the position of the previous cut that it carries, and the index of the next.
    previous_positions = zeros(len(members), np.int64)
    next_indices = zeros(len(members), np.int64)
    for i in range(1, len(cuts) - 1):
        for m in range(len(members)):
            if carries[m, i - 1]:
                previous_positions[m] = cuts[i - 1]
            while next_indices[m] <= i or not carries[m, next_indices[m]]:
                next_indices[m] += 1

        # Search outwards in both directions, no further than the group's neighbouring cuts.
        start = cuts[i]
        best_gain = 0.0
        leftmost = rightmost = start
        for direction in (-1, 1):
            for position in range(start, cuts[i + direction], direction):
                gain = 0.0
                for m in range(len(members)):
                    if carries[m, i]:
                        first, cut, stop = own_range(
                            members[m], previous_positions[m], position, cuts[next_indices[m]]
                        )
                        if first < cut < stop:
                            rise, left_weight, right_weight = mean_step(
                                members[m].sums, first, cut, stop
                            )
                            total_weight = left_weight + right_weight
                            gain += rise**2 * left_weight * right_weight / total_weight
                gains[position] = gain
                best_gain = max(best_gain, gain)
                leftmost = min(leftmost, position)
                rightmost = max(rightmost, position)
                if gain < best_gain - MAX_GAIN_DROP:
                    break
        cuts[i] = posterior_median(gains, leftmost, rightmost + 1, best_gain)
