"""The records that the steps of normalisation pass to each other.

A bin is an interval in which reads are counted, or a probe of an array. A stratum is a set of
bins that are fitted together, such as the on-target bins. An island is a cluster of a targeted
panel's bins, usually one gene.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamhaar_storage.array_types import AnyArray, BoolArray, FloatArray, IntArray

# A sample fits its reference badly if its noise is over this many times that of the reference's
# median sample.
POOR_FIT_NOISE_RATIO = 2.5


class Bins(NamedTuple):
    """What is known about the bins before any depth is seen. Arrays are (bin,) unless noted."""

    bounds: IntArray  # each chromosome's first bin, and then the number of bins
    length: IntArray  # in bases; 1 for an array's probes
    stratum: IntArray  # numbered from 0
    x: BoolArray  # whether the bin is on chromosome X
    y: BoolArray
    pseudoautosomal: BoolArray  # the bins of X that Y has too, if the genome build is known
    covariates: Mapping[str, FloatArray]  # any of gc, mappability and repeats; NaN is unknown
    is_depth: bool  # False if the values are log2 ratios already
    islands: IntArray | None = None  # on a targeted panel, the islands' edges, laid out as `bounds`

    @property
    def autosomal(self) -> BoolArray:
        """The mask of autosomal bins, or of all bins if there are only sex chromosomes."""
        is_autosomal = ~(self.x | self.y)
        return is_autosomal if is_autosomal.any() else ~is_autosomal


class IslandSummary(NamedTuple):
    """What one sample shows about a targeted panel. `batches.summarise_islands` makes it."""

    means: FloatArray  # (island,) mean log2 ratios
    signature: list[int]  # log2 steps between neighbouring bins, which identify the batch
    failed: list[int]  # the bins that lie far below the rest of their island


class GenePanel(NamedTuple):
    """The part of a panel of normals that only a targeted panel has.

    It is small, and is stored as JSON under these field names. The last three fields have an
    entry for each reference sample, in the order of `Panel.members`.
    """

    islands: Sequence[int]  # as in `Bins`
    errors: Sequence[float]  # the standard deviation of each island's mean; 0 if unknown
    batches: Sequence[str]
    signatures: Sequence[list[int]]  # as in `IslandSummary`
    failed: Sequence[list[int]]


class Panel(NamedTuple):
    """A fitted panel of normals.

    The reference samples are held in groups, so that a sample's own group can be left out when
    that sample is normalised. In a small reference, each group is one sample.
    """

    means: FloatArray  # (group, bin) log2 values at two copies, without the samples' own changes
    patterns: FloatArray  # (pattern, bin) principal components of the samples within the groups
    pattern_group: IntArray  # (pattern,) the group that each pattern belongs to
    spread: FloatArray  # (bin,) variance relative to similar bins; NaN where the bin is masked
    variance_inflation: FloatArray  # (bin,) a factor, above 1 where people differ over many bins
    members: Mapping[int, int]  # each reference sample's group, by the checksum of its values
    noise: float  # the median of the reference samples' `SampleFit.noise`; inf if unknown
    fits_x: bool = False  # whether X joins the autosomes in the regression
    genes: GenePanel | None = None


class SampleFit(NamedTuple):
    """One normalised sample. The arrays are (bin,), and `log2` is NaN at masked bins."""

    log2: FloatArray
    variance: FloatArray
    expected: FloatArray  # the log2 value expected at two copies, without the library size
    segment_mean: FloatArray  # of the segment that holds the bin
    noise: float  # the standard deviation of the median bin


def take_subset(values: AnyArray, index: IntArray) -> AnyArray:
    """Return `values[index]` for a strictly increasing index, without a copy if it selects all."""
    return values if len(index) == len(values) else values.take(index)
