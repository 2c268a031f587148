"""The data that HaarSeg's stages exchange, and the terms used throughout the package.

A sample's probes are loaded in *blocks*. A *stretch* is the portion of one chromosome that lies
in one block. The scan walks each stretch in *tiles* that fit in the processor's cache, and reduces
it to a few small tables, from which the segments can later be computed exactly.

The scan covers only a stretch's *interior*: the positions that have `ScanPlan.margin` valid probes
on both sides. The other positions, at chromosome ends and where two stretches meet, form *seams*,
which are scanned afterwards.

A *subband* is the wavelet transform at one level. A *rank* is a position counted in valid probes
only, whereas `index`, `first`, `last` and `stop` count all probes. A *group* is one of the two
noise groups, `QUIET` or `NOISY`. A *difference* is the absolute difference between the values of
two neighbouring valid probes. The noise is estimated from the median difference.
"""

from typing import NamedTuple

from streamhaar.method.records import record_dtype
from streamhaar_storage.array_types import IntArray, RecordArray

# A valid probe near one end of a stretch, kept for scanning the seam there.
EDGE = record_dtype(value="f8", weight="f8", intensity="f8", index="i8")
EdgeArray = RecordArray

# A positive local maximum or negative local minimum of a subband. `height` is the absolute value
# of the wavelet coefficient, in log2 units.
PEAK = record_dtype(rank="i8", height="f8", level="i4", group="i4")
PeakArray = RecordArray

# A *part*: a run of valid probes that no breakpoint can split. Segments are made of whole parts.
PART = record_dtype(
    first="i8",  # the index of its first probe
    last="i8",  # the index of its last probe
    probes="i8",  # the number of valid probes
    weight="f8",  # their total weight
    mean="f8",  # their weighted mean
    squares="f8",  # their weighted sum of squared deviations from that mean
)
PartArray = RecordArray

# A difference that could be its group's median, and the number of times that it occurred.
DIFFERENCE = record_dtype(value="f8", count="i8", group="i8")
DifferenceArray = RecordArray

# What is needed to continue the search for one subband's peaks in the next tile or stretch. A
# direction is 1 for a rise, -1 for a fall, and 0 if the subband never changed. The last change
# began a run of equal coefficients, and the next change decides whether that run is a peak.
SUBBAND_STATE = record_dtype(
    peaks="i8",  # the number of peaks of any height
    first_direction="i8",  # the direction of the first change
    last_direction="i8",  # the direction of the last change
    rank="i8",  # where the final run begins
    value="f8",  # the final run's coefficient
    group="i8",  # the final run's noise group
)
SubbandStateArray = RecordArray

# What a histogram reveals about one group's noise. The median difference lies between `low` and
# `high`, inclusive. No peak lower than `floor` can pass the false discovery rate.
BRACKET = record_dtype(low="f8", high="f8", floor="f8")
BracketArray = RecordArray

# Indices into the last two axes of `ScanTables.spans`.
EDGES, PEAKS, PARTS, DIFFERENCES = range(4)
START, STOP = range(2)


class ScanPlan(NamedTuple):
    """HaarSeg's parameters, in the form that the kernels take."""

    min_level: int
    max_level: int  # lowered to suit the longest chromosome, so it can be below `min_level`
    tile: int  # the number of probes scanned at a time
    margin: int  # the number of valid probes needed on each side of a position
    q: float  # the false discovery rate
    critical_height: float  # the height of a peak whose p-value is q, in standard deviations
    dim_threshold: float  # the intensity below which a probe is dim
    weighted: bool
    has_intensity: bool


class StretchTables(NamedTuple):
    """The scan's summary of one stretch of one sample. Peaks and parts cover its interior."""

    size: int  # the number of valid probes
    edges: EdgeArray  # the first and last 2 * margin of them, or all if there is no interior
    states: SubbandStateArray  # one for each level
    peaks: PeakArray  # only those that reach the floor, ranked from the start of the interior
    parts: PartArray  # the runs of probes between those peaks


class ScanTables(NamedTuple):
    """The scan's summary of many samples and stretches.

    It is packed into a few arrays, so that it is cheap to send between workers.

    Attributes:
        sizes: The number of valid probes, as (sample, stretch).
        states: The subband states, as (sample, stretch, level).
        spans: The range of rows that each stretch owns in each of the next four tables, as
            (sample, stretch, table, START or STOP).
        edges: The probes at the ends of the stretches.
        peaks: The peaks that reach the floor.
        parts: The runs of probes between those peaks.
        differences: The differences that lie inside the bracket.
        tallies: Counts of all differences, as (sample, group, field). See `kernels.noise`.
    """

    sizes: IntArray
    states: SubbandStateArray
    spans: IntArray
    edges: EdgeArray
    peaks: PeakArray
    parts: PartArray
    differences: DifferenceArray
    tallies: IntArray
