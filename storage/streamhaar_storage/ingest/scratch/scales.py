"""The scale of a file's values: the counts that tell it, and the way from it to ours."""

import math

import numpy as np

from streamhaar_storage.lazy import Array

TELLING = 20  # fewer values may look like anything by chance
HUGE = 50  # no logarithm of a ratio or of a count is so large
_PROOF = 1000  # values of either sign that settle the matter
_CROWD = 10_000  # samples; so many need only a few values each
_UNKNOWN = -1  # a fraction, as HMMcopy's tools write it
_PER_UNIT = {"log2": 1.0, "log10": math.log2(10), "ln": 1 / math.log(2)}


def to_log2(values: Array, scale: str) -> Array:
    """Zero becomes minus infinity, for `empty_bins` to settle. What is below zero is missing."""
    if scale == "log2":
        return values
    with np.errstate(all="ignore"):
        if scale in _PER_UNIT:
            return (values.astype(np.float64) * _PER_UNIT[scale]).astype(np.float32)
        return (np.log2(values, dtype=np.float64) - (scale == "copy-number")).astype(np.float32)


def to_weight(errors: Array, values: Array, scale: str) -> Array:
    """1 / error^2, with the error carried to the log2 scale."""
    with np.errstate(all="ignore"):
        slope = _PER_UNIT[scale] if scale in _PER_UNIT else 1 / (values * math.log(2))
        return np.where(errors > 0, (errors * slope) ** -2.0, np.nan).astype(np.float32)


class Signs:
    """Counts for each sample, enough to tell log ratios from what they are made of."""

    def __init__(self, samples: int) -> None:
        counts = np.zeros((9, samples), np.int64)
        self.finite, self.negative, self.zero, self.changes = counts[:4]
        self.large, self.above_one, self.near_two, self.far_below, self.huge = counts[4:]
        self.lowest = np.full(samples, np.inf)

    def add(self, values: Array) -> None:
        self.lowest = np.fmin(self.lowest, np.fmin.reduce(values, axis=1))
        if np.minimum(self.negative - self.far_below, self.finite - self.negative).min() >= _PROOF:
            return
        if len(values) > _CROWD and np.median(self.finite) >= 3 * TELLING:
            return
        finite = np.isfinite(values)
        self.finite += finite.sum(axis=1)
        self.negative += (finite & (values < 0) & (values != -1)).sum(axis=1)  # -1 can mean NA
        self.zero += ((values == 0) | (values == -1)).sum(axis=1)
        self.changes += ((values[:, 1:] != values[:, :-1]) & finite[:, 1:]).sum(axis=1)
        self.large += (finite & (values >= 0.5)).sum(axis=1)
        self.above_one += (finite & (values > 1)).sum(axis=1)
        self.near_two += ((values > 1.4) & (values < 3.5)).sum(axis=1)
        self.far_below += (finite & (values < -4)).sum(axis=1)
        self.huge += (finite & (values > HUGE)).sum(axis=1)

    @property
    def linear(self) -> Array:
        """Hardly any negative value, and most of the rest nearer to 1 or beyond than to 0.

        A panel's depth is mostly near 0, off target, and is told by its targets.
        """
        large = (2 * self.large > self.finite - self.zero) | (100 * self.huge > self.finite)
        return np.asarray((100 * self.negative <= self.finite) & large)

    @property
    def no_log_ratio(self) -> Array:
        """Log ratios scatter about 0. Noise-free steps up from 0 are given the benefit."""
        noisy = 4 * self.changes > self.finite - self.zero
        fractions = (self.negative + self.above_one == 0) & (self.finite - self.zero >= 100)
        displaced = np.maximum(self.large, self.far_below) > 0.85 * self.finite
        telling = (self.finite >= TELLING) & (noisy | (4 * self.zero < self.finite))
        return np.asarray(telling & (self.linear | displaced | (fractions & noisy)))


class Fractions:
    """Whether a file gives GC and the like as fractions, as percentages, or as neither.

    It counts over the whole file, since a stretch of small percentages looks like fractions.
    """

    def __init__(self) -> None:
        self.lowest, self.highest, self.positive, self.above_one = np.inf, -np.inf, 0, 0

    def add(self, values: Array) -> None:
        known = values[~np.isnan(values) & (values != _UNKNOWN)]
        self.lowest = min(self.lowest, float(known.min(initial=np.inf)))
        self.highest = max(self.highest, float(known.max(initial=-np.inf)))
        self.positive += int((known > 0).sum())
        self.above_one += int((known > 1).sum())

    @property
    def whole(self) -> int:
        return 100 if 2 * self.above_one > self.positive else 1

    @property
    def fault(self) -> str | None:
        if self.lowest >= 0 and self.highest <= self.whole:
            return None
        return f"runs from {self.lowest:g} to {self.highest:g}, and is no fraction or percentage"

    def of(self, values: Array) -> Array:
        return np.where(values == _UNKNOWN, np.nan, values / self.whole).astype(np.float32)
