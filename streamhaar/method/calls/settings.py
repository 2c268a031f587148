"""The choices that decide which segments are called."""

from dataclasses import dataclass
from numbers import Real

from streamhaar_storage.errors import InputError

CALL_RULES = ("mad", "mergelevels", "fdr")


@dataclass(frozen=True)
class Rule:
    by: str = "mad"
    m: float = 3.0
    fdr: float = 0.01
    centre: bool = False

    def __post_init__(self) -> None:
        if self.by not in CALL_RULES:
            raise InputError(f"calls are made by {', '.join(CALL_RULES)}; got {self.by!r}")
        if not (isinstance(self.m, Real) and 0 < self.m < float("inf")):
            raise InputError(f"m must be above 0, such as 3; got {self.m!r}")
        if not (isinstance(self.fdr, Real) and 0 < self.fdr < 1):
            raise InputError(f"the false discovery rate must lie between 0 and 1; got {self.fdr!r}")
        vars(self).update(m=float(self.m), fdr=float(self.fdr), centre=bool(self.centre))
