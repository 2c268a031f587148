"""Converting the user's settings to the `ScanPlan` that HaarSeg's kernels take.

This is separate from `haar.records`, which the kernels import, so that their cache does not depend
on the code that validates the settings. It does not import numba.
"""

from statistics import NormalDist

import numpy as np

from streamhaar.method.haar.records import ScanPlan
from streamhaar.method.settings import Settings
from streamhaar_storage.array_types import IntArray

# In probes. Such a tile and its window sums nearly fit in the first-level cache.
_DEFAULT_TILE = 2048


def height_for_p_value(p: float) -> float:
    """Return the height, in standard deviations, that has the two-sided normal p-value `p`."""
    return -NormalDist().inv_cdf(max(p / 2, 1e-300))


def make_plan(
    settings: Settings,
    bounds: IntArray,
    weighted: bool,
    has_intensity: bool,
    tile: int | None = None,
) -> ScanPlan:
    """Return the plan for scanning the chromosomes between `bounds`.

    Args:
        settings: The user's settings.
        bounds: The index of each chromosome's first probe, and then the end of the last.
        weighted: Whether the signal has weights.
        has_intensity: Whether the signal has intensities.
        tile: An upper limit on the number of probes scanned at a time.
    """
    longest = int(np.diff(bounds).max(initial=1))
    # Level L needs a chromosome of at least 2^L probes.
    max_level = min(settings.levels[1], longest.bit_length() - 1)
    # A tile need not exceed the longest chromosome, but holds at least four coarsest wavelets.
    widest_tile = max(min(_DEFAULT_TILE, 1 << longest.bit_length()), 8 << max_level)
    return ScanPlan(
        min_level=settings.levels[0],
        max_level=max_level,
        tile=min(tile or widest_tile, widest_tile),
        margin=(1 << max_level) + 1,  # half of the coarsest wavelet, and a neighbour to compare
        q=settings.q,
        critical_height=height_for_p_value(settings.q),
        dim_threshold=settings.dim_threshold,
        weighted=weighted,
        has_intensity=has_intensity,
    )
