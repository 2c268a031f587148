"""The choices that decide which segments are found."""

from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, NamedTuple

from streamhaar.method.haar import settings as haar
from streamhaar_storage.errors import InputError, warn

_RATIOS = ("log2", "weight", "intensity")


class Method(NamedTuple):
    """What the stages must know. The method itself is `segment` in its folder's `segmenting`."""

    ignores: tuple[str, ...]  # settings
    whole_chromosomes: bool  # it has `survey`, `pooled` and `fit` too, which need no more at once
    tracks: tuple[str, ...] = _RATIOS
    revision: int = 1  # raised when its answers change, so that two are never mixed in one result


METHODS = {
    "haar": Method(("penalty",), False),
    "refine": Method(("q", "levels"), True, (*_RATIOS, "shared_error"), 2),
    "allelic": Method(("q", "levels"), True, (*_RATIOS, "baf", "baf_normal", "allele_depth"), 2),
    "germline": Method(("q", "levels"), True, ("log2", "weight")),
}


@dataclass(frozen=True)
class Settings:
    q: float = 0.001
    levels: tuple[int, int] = haar.DEFAULT_LEVELS
    method: str = "haar"
    noise: str = "sample"
    dim_threshold: float = 50.0
    penalty: float = 1.0
    max_gap: int | None = None
    together: str | None = None  # a summary of the groups, if samples are segmented jointly

    def __post_init__(self) -> None:
        if self.method not in tuple(METHODS):
            raise InputError(f"method must be one of {', '.join(METHODS)}; got {self.method!r}")
        if not (isinstance(self.dim_threshold, Real) and 0 <= self.dim_threshold < float("inf")):
            raise InputError(f"the dim threshold must be 0 or more; got {self.dim_threshold!r}")
        if (gap := self.max_gap) is not None and not (isinstance(gap, Real) and 1 <= gap < 2**53):
            raise InputError(f"max-gap must be 1 base or more, such as 1000000; got {gap!r}")
        # Plain numbers, so that settings compare equal after a trip through JSON.
        plain = haar.checked(self.q, self.levels, self.noise)
        if not (isinstance(self.penalty, Real) and 0 < self.penalty < float("inf")):
            raise InputError(f"the penalty must be above 0, such as 1; got {self.penalty!r}")
        plain["penalty"] = float(self.penalty)
        plain |= {"dim_threshold": float(self.dim_threshold), "max_gap": gap and int(gap)}
        for name in METHODS[self.method].ignores:
            if plain.pop(name) != getattr(Settings, name):
                warn(f"{name} has no effect on method {self.method}")
            plain[name] = getattr(Settings, name)
        if METHODS[self.method].whole_chromosomes:
            plain["noise"] = "chromosome"
        vars(self).update(plain)

    @property
    def tile_unit(self) -> int:
        """Every tile's width is a multiple of this."""
        return 2 << self.levels[1]

    @property
    def per_chromosome(self) -> bool:
        """Whether each chromosome is segmented without regard to the others."""
        return self.noise == "chromosome"

    def to_json(self) -> dict[str, Any]:
        settings = asdict(self) | {"levels": list(self.levels)}
        if self.together is None:  # an older release stands back from a store that names it
            del settings["together"]
        return settings
