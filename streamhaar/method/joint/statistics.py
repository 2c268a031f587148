"""The evidence for a breakpoint in one member of a group of samples, and in the whole group.

The members may lack different probes. So a *group position* counts the probes of a chromosome that
are valid in any member, and a member's *own position* counts only its own valid probes. Arguments
are group positions. A cut's *gain* is its likelihood-ratio statistic, as in `refine`. Only compiled
code can call these functions.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.decorators import inline_helper, kernel_helper
from streamhaar.method.refine.noise import SAMPLE_SIZE, mean_step
from streamhaar.method.refine.polish import breakpoint_gain
from streamhaar.method.refine.records import BreakpointCosts, CumulativeSums
from streamhaar_storage.array_types import BoolArray, IntArray

# The z-scores in `design_effect` are capped at this, so that a true step cannot pass for shared
# noise.
_MAX_Z_SCORE = 3.0


class GroupMember(NamedTuple):
    """One chromosome of one sample in a group."""

    sums: CumulativeSums  # over its own valid probes
    own_positions: IntArray  # its own position at each group position, including the end
    sections: IntArray  # the own positions that bound its ranges between gaps, with both ends
    costs: BreakpointCosts  # its noise model and penalty
    proposed: BoolArray  # marks the own positions at which it proposes a cut


@inline_helper
def own_range(member: GroupMember, first: int, cut: int, stop: int) -> tuple[int, int, int]:
    """Convert `first`, `cut` and `stop` to own positions, within the section that holds the cut."""
    own_cut = member.own_positions[cut]
    low = 0
    high = len(member.sections) - 1
    while high - low > 1:  # a binary search for the section
        middle = (low + high) // 2
        if member.sections[middle] <= own_cut:
            low = middle
        else:
            high = middle
    own_first = max(member.own_positions[first], member.sections[low])
    own_stop = min(member.own_positions[stop], member.sections[high])
    return own_first, own_cut, own_stop


@kernel_helper
def signed_gain(member: GroupMember, first: int, cut: int, stop: int) -> float:
    """Return a member's gain from splitting `first:stop` at `cut`, with the sign of its step.

    It is NaN if the member has no probe on one side.
    """
    own_first, own_cut, own_stop = own_range(member, first, cut, stop)
    if not own_first < own_cut < own_stop:
        return np.nan
    gain = breakpoint_gain(member.sums, own_first, own_cut, own_stop, member.costs, None)
    rise, _, _ = mean_step(member.sums, own_first, own_cut, own_stop)
    return math.copysign(gain, rise)


@inline_helper
def _chi_squared_significance(statistic: float, degrees: float) -> float:
    """Return Chernoff's bound on -2 log(p), for a chi-squared statistic."""
    if statistic > degrees:
        return statistic - degrees - degrees * math.log(statistic / degrees)
    return 0.0


@kernel_helper
def group_score(
    members: list[GroupMember], first: int, cut: int, stop: int, inflation: float
) -> float:
    """Return the group's evidence for splitting `first:stop` at `cut`, in multiples of the penalty.

    It is the best of three tests: of a step in one member alone, of steps in the same direction in
    all (Stouffer's sum of z-scores), and of steps in any direction in all (chi-squared). The last
    two are discounted by `inflation`, the group's `design_effect`.
    """
    single_score = z_total = gain_total = penalty_total = 0.0
    count = 0
    for member in members:
        gain = signed_gain(member, first, cut, stop)
        if not np.isnan(gain):
            single_score = max(single_score, abs(gain) / member.costs.penalty)
            z_total += math.copysign(math.sqrt(abs(gain)), gain)
            gain_total += abs(gain)
            penalty_total += member.costs.penalty
            count += 1
    if not count:
        return 0.0
    penalty = penalty_total / count
    inflation = min(inflation, count)
    same_direction_score = z_total**2 / (count * inflation * penalty)
    significance = _chi_squared_significance(gain_total / inflation, count / inflation)
    any_direction_score = significance / _chi_squared_significance(max(penalty, 2.0), 1.0)
    return max(single_score, same_direction_score, any_direction_score)


@kernel_helper
def design_effect(members: list[GroupMember], cuts: IntArray, half_width: int) -> float:
    """Return the factor by which shared noise inflates the variance of a sum over the members.

    It is 1 for independent samples, and the size of the group for copies of one sample. It is
    estimated from evenly spaced steps with `half_width` probes on each side, leaving out those
    whose windows span one of `cuts`.
    """
    squares_of_sums = sums_of_squares = 0.0
    segment = 1
    for centre in range(half_width, cuts[-1] - half_width + 1, cuts[-1] // SAMPLE_SIZE + 1):
        while cuts[segment] <= centre - half_width:
            segment += 1
        if centre + half_width > cuts[segment]:
            continue
        z_total = 0.0
        for member in members:
            first, cut, stop = own_range(member, centre - half_width, centre, centre + half_width)
            if first < cut < stop:
                rise, left_weight, right_weight = mean_step(member.sums, first, cut, stop)
                z = rise * math.sqrt(left_weight * right_weight / (left_weight + right_weight))
                z = min(max(z, -_MAX_Z_SCORE), _MAX_Z_SCORE)
                z_total += z
                sums_of_squares += z**2
        squares_of_sums += z_total**2
    return squares_of_sums / sums_of_squares if squares_of_sums > sums_of_squares else 1.0
