"""Putting a reference's X and Y on one footing: what two copies would give."""

import numpy as np

from ..records import Array
from .records import Bins
from .sample import column_medians, median

_NO_Y = -3.0  # one copy is -1; stray reads give less than this
_FEWEST = 3  # of each sex, to compare them bin by bin
_SHARED = 2_650_000  # X's first pseudoautosomal region reaches this far in every human build


def at_two_copies(logs: Array, bins: Bins, stated: Array) -> Array:
    """In place, for samples centred on their autosomes. A woman's Y becomes NaN.

    Returns the bins that do not follow the sexes' copies, since their reads come from elsewhere.

    `stated` is 1 for a man, 0 for a woman and NaN for unknown.
    """
    if not bins.is_depth or bins.autosomal.all():
        return np.zeros(len(bins.x), bool)
    # Both sexes have two copies of the shared region.
    shared = bins.x & (bins.position < _SHARED)
    shared &= (bins.x & ~shared).sum() > shared.sum()
    x = np.array([median(row[bins.x & ~shared]) for row in logs])
    y = np.array([median(np.maximum(row[bins.y], -20)) for row in logs])
    # The sexes lie a whole step apart, so both show how well X is captured.
    capture = np.angle(np.exp(2j * np.pi * x).sum()) / (2 * np.pi)
    is_male = (x < capture - 0.5) | (y > x - 1) & (y > _NO_Y) & bins.y.any() & (x < -0.4)
    is_male = np.where(np.isnan(stated), is_male if bins.x.any() else y > _NO_Y, stated == 1)
    logs[np.ix_(is_male, bins.x & ~shared)] += 1
    strange = np.zeros(len(bins.x), bool)
    if min(is_male.sum(), (~is_male).sum()) >= _FEWEST:
        for on, limit in ((bins.x & ~shared, 0.6), (bins.y, -1.5)):
            men, women = (column_medians(logs[np.ix_(sex, on)]) for sex in (is_male, ~is_male))
            with np.errstate(invalid="ignore"):
                strange[on] = (men - women if limit > 0 else women - men) > limit
    logs[np.ix_(~is_male | (y < _NO_Y), bins.y)] = np.nan
    logs[:, bins.y] += 1
    return strange
