"""From the user's settings to the kernels' plan."""

from statistics import NormalDist

import numpy as np

from streamhaar.method.haar.records import Plan
from streamhaar.method.records import Array
from streamhaar.method.settings import Settings

_TILE = 2048  # with its sums, it nearly fits the first-level cache


def height_with(p: float) -> float:
    """The height, in sigmas, of a peak with this p-value."""
    return -NormalDist().inv_cdf(max(p / 2, 1e-300))


def make_plan(
    settings: Settings, bounds: Array, weighted: bool, has_intensity: bool, tile: int | None = None
) -> Plan:
    longest = int(np.diff(bounds).max(initial=1))
    max_level = min(settings.levels[1], longest.bit_length() - 1)
    widest = max(min(_TILE, 1 << longest.bit_length()), 8 << max_level)
    return Plan(
        min_level=settings.levels[0],
        max_level=max_level,
        tile=min(tile or widest, widest),
        margin=(1 << max_level) + 1,  # the wavelet's reach, and a neighbour to compare with
        q=settings.q,
        critical=height_with(settings.q),
        dim_threshold=settings.dim_threshold,
        weighted=weighted,
        has_intensity=has_intensity,
    )
