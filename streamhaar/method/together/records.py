"""What the steps of a joint fit hand to each other."""

from typing import NamedTuple

from ..records import Array
from ..refine.records import Costs, Sums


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
