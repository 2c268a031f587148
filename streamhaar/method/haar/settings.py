"""The paper's settings."""

from numbers import Integral, Real
from typing import Any

from streamhaar_storage.errors import InputError

NOISE_SCOPES = ("sample", "chromosome")
DEFAULT_LEVELS = (1, 5)
HIGHEST_LEVEL = 30


def checked(q: Any, levels: Any, noise: Any) -> dict[str, Any]:
    if not (isinstance(q, Real) and 0 < float(q) < 0.5):
        raise InputError(f"q must lie above 0 and below 0.5, such as 0.001; got {q!r}")
    if noise not in NOISE_SCOPES:
        raise InputError(f"noise must be {' or '.join(NOISE_SCOPES)}; got {noise!r}")
    return {"q": float(q), "levels": _checked_levels(levels)}


def levels_for(levels: tuple[int, int], min_probes: int | None) -> tuple[int, int]:
    """Apply the paper's rule for segments of at least k probes: L_MIN = ceil(log2 k)."""
    lowest, highest = _checked_levels(levels)
    if min_probes is None:
        return lowest, highest
    if not (isinstance(min_probes, Integral) and min_probes >= 1):
        raise InputError(f"min-probes must be a whole number, 1 or more; got {min_probes!r}")
    lowest = (int(min_probes) - 1).bit_length()
    return lowest, max(lowest, highest)


def _checked_levels(levels: Any) -> tuple[int, int]:
    try:
        lowest, highest = levels
    except (TypeError, ValueError):
        lowest = highest = None
    whole = isinstance(lowest, Integral) and isinstance(highest, Integral)
    if not (whole and 0 <= lowest <= highest <= HIGHEST_LEVEL):
        raise InputError(
            f"levels must be two whole numbers from 0 to {HIGHEST_LEVEL}, the lower first, "
            f"such as 1-5; got {levels!r}"
        )
    return int(lowest), int(highest)
