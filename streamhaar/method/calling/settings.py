"""The choices that decide which segments are called."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from streamhaar_storage.errors import InputError

# A segment is called when its shift exceeds this many standard errors and this many standard
# deviations of the scatter between neutral segments, added in quadrature.
ERRORS = 3.25
SCATTERS = 4.0

CALL_RULES = ("mad", "mergelevels", "fdr", "levels", "threshold", "copies")
THRESHOLDS = {"cnvkit": (-1.1, -0.25, 0.2, 0.7), "gistic": (-1.3, -0.1, 0.1, 0.9)}
_RANGES = {"purity": (0.01, 1.0, 0.6), "ploidy": (1.0, 10.0, 3.1)}  # and an example


@dataclass(frozen=True)
class Rule:
    by: str = "mad"
    m: float = 3.0
    fdr: float = 0.01
    centre: bool = False
    thresholds: Any = "cnvkit"
    purity: Any = None  # a number, or one for each of some samples' names
    ploidy: Any = None
    germline: bool = False

    def __post_init__(self) -> None:
        if self.by not in CALL_RULES:
            raise InputError(f"calls are made by {', '.join(CALL_RULES)}; got {self.by!r}")
        if not (isinstance(self.m, Real) and 0 < self.m < float("inf")):
            raise InputError(f"m must be above 0, such as 3; got {self.m!r}")
        if not (isinstance(self.fdr, Real) and 0 < self.fdr < 1):
            raise InputError(f"the false discovery rate must lie between 0 and 1; got {self.fdr!r}")
        vars(self).update(thresholds=_checked_thresholds(self.thresholds))
        if (
            self.germline or self.purity is not None or self.ploidy is not None
        ) and self.by != "copies":
            raise InputError(f"purity, ploidy and germline are for calls by copies, not {self.by}")
        if self.germline and (self.purity is not None or self.ploidy is not None):
            raise InputError("a germline sample is pure and diploid; leave out purity and ploidy")
        vars(self).update({name: checked_known(name, getattr(self, name)) for name in _RANGES})
        vars(self).update(m=float(self.m), fdr=float(self.fdr), centre=bool(self.centre))

    @property
    def reads_signal(self) -> bool:
        return self.by in ("mad", "mergelevels", "fdr")

    def to_json(self) -> dict[str, Any]:
        """The settings that apply."""
        if self.reads_signal:
            return {"by": self.by, "m": self.m, "fdr": self.fdr, "centre": self.centre}
        if self.by == "copies":
            known = {"purity": self.purity, "ploidy": self.ploidy, "germline": bool(self.germline)}
            return {"by": self.by} | known
        cuts = {"thresholds": list(self.thresholds), "centre": self.centre}
        return {"by": self.by} | (cuts if self.by == "threshold" else {})


def _checked_thresholds(given: Any) -> tuple[float, ...]:
    try:
        cuts = THRESHOLDS.get(given.lower(), given.split(",")) if isinstance(given, str) else given
        deep, loss, gain, amplified = map(float, cuts)
        if deep < loss < 0 <= gain < amplified:
            return deep, loss, gain, amplified
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"thresholds must be {' or '.join(THRESHOLDS)}, or four rising log2 ratios about 0, such "
        f"as -1.1,-0.25,0.2,0.7; got {given!r}"
    )


def checked_known(name: str, given: Any) -> float | dict[str, float] | None:
    """A purity or ploidy, or one for each sample that has one."""
    if hasattr(given, "to_series") and getattr(given, "ndim", 0) == 1:
        given = given.to_series()
    if hasattr(given, "items"):
        known = {
            str(s): value
            for s, value in given.items()
            if str(value) not in ("nan", "None", "", "<NA>")
        }
        return {s: _within(f"{name} of {s!r}", value, *_RANGES[name]) for s, value in known.items()}
    return None if given is None else _within(name, given, *_RANGES[name])


def _within(name: str, given: Any, least: float, most: float, example: float) -> float:
    if not (isinstance(given, Real) and least <= float(given) <= most):
        raise InputError(
            f"the {name} must be from {least:g} to {most:g}, such as {example}; got {given!r}"
        )
    return float(given)
