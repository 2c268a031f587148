"""Evidence for breakpoints from allelic imbalance, which the `allelic` method adds to `refine`.

Each heterozygous site has a log-likelihood at every point of a grid of allelic imbalances. With
cumulative sums of these, the best imbalance of any range of probes is found in constant time.
Only compiled code can call these functions.
"""

import math
from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.decorators import inline_helper
from streamhaar.method.jit.simd import ROW_WIDTH, lowest_bit, max_row_difference
from streamhaar_storage.array_types import IntArray

GRID_POINTS = ROW_WIDTH

# Log-likelihoods are multiplied by this and stored as int32. Integers add up exactly, and the
# difference of two cumulative sums is right even if the sums have wrapped round.
LOG_LIKELIHOOD_SCALE = 128


class CumulativeLikelihoods(NamedTuple):
    """The allelic log-likelihoods along one chromosome.

    Attributes:
        totals: Scaled log-likelihoods as (site, grid point). Row n is the sum of the first n sites.
        sites: For each position among the valid probes, the number of sites before it.
        width: The noise of a single site, in grid points.
        slack: How far the imbalances of long ranges differ without any real change, in grid points.
    """

    totals: IntArray
    sites: IntArray
    width: float
    slack: float


@inline_helper
def max_likelihood(alleles: CumulativeLikelihoods, first: int, stop: int) -> tuple[float, float]:
    """Return twice the best log-likelihood of the sites in probes `first:stop`, and its position.

    The position is in grid points. Except at the ends of the grid, both values are refined by
    fitting a parabola through the best point and its two neighbours.
    """
    totals = alleles.totals
    # Unsigned indices spare numba the checks for negative ones.
    low = np.uint64(alleles.sites[np.uint64(first)])
    high = np.uint64(alleles.sites[np.uint64(stop)])
    maximum, best_points = max_row_difference(totals, low, high)
    height = float(maximum)
    point = lowest_bit(best_points)
    if not 0 < point < GRID_POINTS - 1:
        return 2 * height / LOG_LIKELIHOOD_SCALE, float(point)
    drop_before = height - np.int32(totals[high, point - 1] - totals[low, point - 1])
    drop_after = height - np.int32(totals[high, point + 1] - totals[low, point + 1])
    shift = (drop_before - drop_after) / (2 * (drop_before + drop_after))
    top = height + shift * (drop_before - drop_after) / 4
    return 2 * top / LOG_LIKELIHOOD_SCALE, point + shift


@inline_helper
def allelic_gain(alleles: CumulativeLikelihoods, first: int, cut: int, stop: int) -> float:
    """Return the alleles' likelihood-ratio statistic for splitting probes `first:stop` at `cut`.

    It is discounted for the slack: however many sites there are, the result stays below
    (distance / slack)^2, where the distance is that between the imbalances of the two sides.
    """
    left_likelihood, left_point = max_likelihood(alleles, first, cut)
    right_likelihood, right_point = max_likelihood(alleles, cut, stop)
    gain = left_likelihood + right_likelihood - max_likelihood(alleles, first, stop)[0]
    # Each side is measured by its root mean square deviation from balance, noise included.
    distance = math.hypot(left_point, alleles.width) - math.hypot(right_point, alleles.width)
    squared_distance = distance**2
    if gain > 0:
        return gain * squared_distance / (squared_distance + gain * alleles.slack**2)
    return 0.0
