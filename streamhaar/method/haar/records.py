"""What HaarSeg's steps hand to each other."""

from typing import NamedTuple

from streamhaar.method.records import Array, record

# A `rank` counts valid probes. `index`, `first`, `last` and `stop` count all probes.
EDGE = record(value="f8", weight="f8", intensity="f8", index="i8")
PEAK = record(rank="i8", height="f8", level="i4", group="i4")
PART = record(first="i8", last="i8", probes="i8", weight="f8", mean="f8", squares="f8")
TIE = record(value="f8", count="i8", group="i8")

# One subband over one stretch. `opening` and `closing` are the directions (1, -1, or 0 for none)
# of its first and last change of value. The run of equal values that the last change began, at
# `rank`, is a peak or not depending on the next stretch's opening.
TREND = record(peaks="i8", opening="i8", closing="i8", rank="i8", value="f8", group="i8")

# The median of one group's differences lies in [low, high]; peaks below `floor` cannot pass FDR.
BRACKET = record(low="f8", high="f8", floor="f8")

EDGES, PEAKS, PARTS, TIES = range(4)  # the third axis of Scan.spans


class Plan(NamedTuple):
    """Settings as the kernels take them."""

    min_level: int
    max_level: int
    tile: int
    margin: int  # valid probes needed on each side of a position
    q: float
    critical: float  # the height, in sigmas, at which p = q
    dim_threshold: float
    weighted: bool
    has_intensity: bool


class Stretch(NamedTuple):
    """All that the reduction needs from one sample's probes in one read of one chromosome.

    Peaks and parts cover the interior: the positions at least `margin` from both ends.
    """

    size: int  # valid probes
    edges: Array  # the first and last 2 * margin of them, or all if there is no interior
    trends: Array  # one for each level
    peaks: Array  # only those above the floor
    parts: Array  # the probes between neighbouring peaks, summed up


class Scan(NamedTuple):
    """The stretches of many samples, packed into a few arrays so that they travel cheaply."""

    sizes: Array  # (sample, stretch)
    trends: Array  # (sample, stretch, level)
    spans: Array  # (sample, stretch, table, 2): the rows that it owns in the next four tables
    edges: Array
    peaks: Array
    parts: Array
    ties: Array  # the differences inside the bracket
    tallies: Array  # (sample, group, ...): see kernels.noise
