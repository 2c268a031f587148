"""A group's members, and what a cut is worth to one of them and to all."""

import math
from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.records import Array
from streamhaar.method.refine.noise import SAMPLED, step_at
from streamhaar.method.refine.polish import worth
from streamhaar.method.refine.records import Costs, Sums

_CAP = 3.0  # sigmas: a true step must not pass for shared noise


class Sharing(NamedTuple):
    """The constants that were fitted to simulated groups; see docs/accuracy.md."""

    proposal: float = 0.5  # of the penalty: a cut that is faint in each sample may hold in all
    keep: float = 2.0  # what a cut must be worth to a sample, if half of the others step there
    clear: float = 1.0  # of the penalty: between such cuts, whatever grows with scale is waves
    wide: int = 16  # probes on each side of the steps that show what waves are shared


class Member(NamedTuple):
    """One sample's chromosome. A group's cuts count the probes that are valid in any member."""

    sums: Sums  # over its own valid probes
    rank: Array  # how many of those lie before each of the group's
    arms: Array  # the ends of its stretches between gaps
    costs: Costs
    proposed: Array  # marks on its own probes


@leaf
def own_span(member: Member, first: int, cut: int, stop: int) -> tuple[int, int, int]:
    """In the member's own probes, and within the arm that holds the cut."""
    at, low, high = member.rank[cut], 0, len(member.arms) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if member.arms[middle] <= at else (low, middle)
    return max(member.rank[first], member.arms[low]), at, min(member.rank[stop], member.arms[high])


@step
def own_worth(member: Member, first: int, cut: int, stop: int) -> float:
    """`refine`'s gain, with the sign of the step. NaN where one side has no probe."""
    low, at, high = own_span(member, first, cut, stop)
    if not low < at < high:
        return np.nan
    gain = worth(member.sums, low, at, high, member.costs, None)
    return math.copysign(gain, step_at(member.sums, low, at, high)[0])


@leaf
def _rarity(total: float, terms: float) -> float:
    """Chernoff's bound on -2 log p, for a sum of squared standard normals."""
    return total - terms - terms * math.log(total / terms) if total > terms else 0.0


@step
def joint_worth(members: list[Member], first: int, cut: int, stop: int, echo: float) -> float:
    """In penalties: the best of one sample alone, all in one direction, and all in any."""
    alone, aligned, total, penalty, count = 0.0, 0.0, 0.0, 0.0, 0
    for member in members:
        gain = own_worth(member, first, cut, stop)
        if not np.isnan(gain):
            alone = max(alone, abs(gain) / member.costs.penalty)
            aligned += math.copysign(math.sqrt(abs(gain)), gain)
            total, penalty, count = total + abs(gain), penalty + member.costs.penalty, count + 1
    if not count:
        return 0.0
    penalty, echo = penalty / count, min(echo, count)
    dense = _rarity(total / echo, count / echo) / _rarity(max(penalty, 2.0), 1.0)
    return max(alone, aligned**2 / (count * echo * penalty), dense)


@step
def echo_of(members: list[Member], cuts: Array, half: int) -> float:
    """How many times over the group holds the same noise: from 1, up to its size for copies.

    From steps with `half` probes on each side, and none of `cuts` within.
    """
    joint, apart, segment = 0.0, 0.0, 1
    for cut in range(half, cuts[-1] - half + 1, cuts[-1] // SAMPLED + 1):
        while cuts[segment] <= cut - half:
            segment += 1
        if cut + half > cuts[segment]:
            continue
        total = 0.0
        for member in members:
            low, at, high = own_span(member, cut - half, cut, cut + half)
            if low < at < high:
                rise, left, right = step_at(member.sums, low, at, high)
                score = min(max(rise * math.sqrt(left * right / (left + right)), -_CAP), _CAP)
                total, apart = total + score, apart + score**2
        joint += total**2
    return joint / apart if joint > apart else 1.0


@step
def weakest(margins: Array, i: int) -> bool:
    """Whether a cut falls short, and by more than both its neighbours."""
    return bool(margins[i] < 0 and margins[i] < margins[i - 1] and margins[i] <= margins[i + 1])
