"""The choices that decide which segments are found."""

import warnings
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from streamhaar_storage.errors import DataWarning, InputError

METHODS = ("haar", "refine")
CALL_RULES = ("mad", "mergelevels", "fdr")
NOISE_SCOPES = ("sample", "chromosome")
DEFAULT_LEVELS = (1, 5)
HIGHEST_LEVEL = 30


@dataclass(frozen=True)
class Settings:
    q: float = 0.001
    levels: tuple[int, int] = DEFAULT_LEVELS
    method: str = "haar"
    noise: str = "sample"
    dim_threshold: float = 50.0
    penalty: float = 1.0
    max_gap: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.q, Real) and 0 < self.q < 0.5):
            raise InputError(f"q must lie above 0 and below 0.5, such as 0.001; got {self.q!r}")
        if self.method not in METHODS:
            raise InputError(f"method must be {' or '.join(METHODS)}; got {self.method!r}")
        if self.noise not in NOISE_SCOPES:
            raise InputError(f"noise must be {' or '.join(NOISE_SCOPES)}; got {self.noise!r}")
        if not (isinstance(self.dim_threshold, Real) and 0 <= self.dim_threshold < float("inf")):
            raise InputError(f"the dim threshold must be 0 or more; got {self.dim_threshold!r}")
        if not (isinstance(self.penalty, Real) and 0 < self.penalty < float("inf")):
            raise InputError(f"the penalty must be above 0, such as 1; got {self.penalty!r}")
        if self.max_gap is not None:
            if not (isinstance(self.max_gap, Real) and 1 <= self.max_gap < 2**53):
                raise InputError(
                    f"max-gap must be 1 base or more, such as 1000000; got {self.max_gap!r}"
                )
            object.__setattr__(self, "max_gap", int(self.max_gap))
        ignored = {"haar": ("penalty",), "refine": ("q", "levels")}[self.method]
        object.__setattr__(self, "levels", _checked_levels(self.levels))
        for name in (name for name in ignored if getattr(self, name) != getattr(Settings, name)):
            message = f"{name} has no effect on method {self.method}"
            warnings.warn(message, DataWarning, stacklevel=2)
            object.__setattr__(self, name, getattr(Settings, name))
        if self.method == "refine":
            object.__setattr__(self, "noise", "chromosome")
        # Plain numbers, so that settings compare equal after a trip through JSON.
        for name in ("q", "dim_threshold", "penalty"):
            object.__setattr__(self, name, float(getattr(self, name)))

    @property
    def tile_unit(self) -> int:
        """Every tile's width is a multiple of this."""
        return 2 << self.levels[1]

    @property
    def per_chromosome(self) -> bool:
        """Whether each chromosome is segmented without regard to the others."""
        return self.noise == "chromosome"

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"levels": list(self.levels)}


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
