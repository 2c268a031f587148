"""What normalising's steps hand to each other."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamhaar.method.records import Array


class Bins(NamedTuple):
    """What is known of the bins before any depth is seen."""

    bounds: Array
    length: Array  # 1 for an array's probes
    stratum: Array  # numbers from 0
    x: Array
    y: Array
    shared: Array  # the bins of X that Y has too, where the build tells
    facts: Mapping[str, Array]  # any of gc, mappability and repeats; NaN is unknown
    is_depth: bool  # or else the values are log2 ratios already
    islands: Array | None = None  # where a gene panel's begin

    @property
    def autosomal(self) -> Array:
        others = ~(self.x | self.y)
        return others if others.any() else ~others


class Trace(NamedTuple):
    """What a reference sample tells of a gene panel."""

    means: Array  # of the islands
    signature: list[int]
    failed: list[int]  # bins


class GenePanel(NamedTuple):
    """What is known only where the bins lie in islands. It is small, and is stored as JSON."""

    islands: Sequence[int]
    errors: Sequence[float]  # how each island's mean varies; 0 if that is not known
    batches: Sequence[str]  # this and the rest are for each member, in order
    signatures: Sequence[list[int]]
    failed: Sequence[list[int]]


class Panel(NamedTuple):
    """A fitted reference. Its samples are in groups, so that one can be left out."""

    means: Array  # (group, bin): log2 values at two copies, without the samples' own events
    patterns: Array  # (pattern, bin): how the samples of a group differ
    pattern_group: Array
    spread: Array  # each bin's variance, against its like; NaN where the bin is masked
    doubt: Array  # what its variance is multiplied by, where people differ over several bins
    members: Mapping[int, int]  # each sample's group, by the checksum of its values
    noise: float  # of its median sample
    fits_x: bool = False  # X joins the autosomes in the regression
    genes: GenePanel | None = None


class Fit(NamedTuple):
    """Of one sample."""

    log2: Array
    variance: Array
    expected: Array  # log2 values at two copies, less the library's size
    level: Array  # the mean of each bin's segment
    noise: float


def gathered(values: Array, index: Array) -> Array:
    """`values[index]` for a rising index, with no copy if that is all of them."""
    return values if len(index) == len(values) else values.take(index)
