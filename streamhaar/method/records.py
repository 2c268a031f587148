"""The input and output types that all segmentation methods share, and joining of outputs.

The methods also share two conventions. Probes are numbered from 0 in genome order, and `bounds`
is an array of probe indices in which chromosome c covers `bounds[c] : bounds[c + 1]`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.array_types import FloatArray, IntArray, RecordArray

# The two noise groups of W-HaarSeg's non-stationary variance. A position is noisy if the probes
# around it are dim (have a low raw intensity). Without intensities, every position is quiet.
QUIET = 0
NOISY = 1

# The median absolute value of a standard normal variable, to the precision that HaarSeg uses.
NORMAL_MAD = 0.6745


def record_dtype(**fields: Any) -> np.dtype[np.void]:
    """Return an aligned structured dtype with the given field names and types, in order."""
    return np.dtype(list(fields.items()), align=True)


SEGMENT = record_dtype(
    sample="i8",  # the sample's row in its block
    first="i8",  # the index of the segment's first valid probe
    stop="i8",  # one past the index of its last valid probe
    probes="i8",  # the number of valid probes
    weight="f8",  # their total weight, which is their number if there are no weights
    mean="f8",  # their weighted mean log2 ratio
    se="f8",  # the standard error of that mean
)
SegmentArray = RecordArray  # of dtype SEGMENT


class Signal(NamedTuple):
    """The input of a method: three (sample, probe) matrices, as built by `signal.as_signal`.

    `weight` and `intensity` have a single row if all samples share it, and the shape (1, 0) if
    they are absent.

    Attributes:
        log2: Log2 ratios. NaN and infinite values are missing.
        weight: `1 / error**2`. A probe whose weight is not finite and positive is missing.
        intensity: The smaller of each probe's two raw channels.
    """

    log2: FloatArray
    weight: FloatArray
    intensity: FloatArray


class Segmented(NamedTuple):
    """The output of a method for a block of samples.

    Attributes:
        segments: The segments, sorted by sample and then by probe.
        sigmas: The standard deviation of the noise in log2 units, as (sample, estimate, noise
            group). There is one estimate for the whole sample, or one for each chromosome.
    """

    segments: SegmentArray
    sigmas: FloatArray

    def moved(self, probes: int) -> "Segmented":
        """Add `probes` to the segments' probe indices, in place, and return this object.

        This converts indices within a block to indices within the cohort.
        """
        self.segments["first"] += probes
        self.segments["stop"] += probes
        return self


class SegmentationOutput(NamedTuple):
    """Everything that segmenting a range of probes in a block of samples produces.

    Attributes:
        segmented: The segments and noise estimates.
        checksums: Each sample's checksum of the input values.
        excerpts: Pieces of the values for `haar.input_checks`. Empty for the other methods.
        measures: Further statistics as (sample, measure), from a method that sees whole samples.
        metrics: Each sample's depth metrics, by name, if the block's tracks gave any.
    """

    segmented: Segmented
    checksums: IntArray
    excerpts: list[FloatArray]
    measures: FloatArray | None = None
    metrics: dict[str, FloatArray] | None = None


def concatenate_samples(blocks: Sequence[Segmented]) -> Segmented:
    """Join the results for successive blocks of samples, numbering the samples consecutively."""
    if len(blocks) == 1:
        return blocks[0]
    sample_counts = np.array([len(block.sigmas) for block in blocks])
    first_samples = sample_counts.cumsum() - sample_counts
    segment_counts = [len(block.segments) for block in blocks]
    segments = np.concatenate([block.segments for block in blocks])
    segments["sample"] += np.repeat(first_samples, segment_counts)
    sigmas = np.concatenate([block.sigmas for block in blocks])
    return Segmented(segments, sigmas)


def concatenate_chromosomes(blocks: Sequence[Segmented]) -> Segmented:
    """Join the results for the same samples on successive chromosomes."""
    if len(blocks) == 1:
        return blocks[0]
    segments = np.concatenate([block.segments for block in blocks])
    by_sample = np.argsort(segments["sample"], kind="stable")
    sigmas = np.concatenate([block.sigmas for block in blocks], axis=1)
    return Segmented(segments[by_sample], sigmas)
