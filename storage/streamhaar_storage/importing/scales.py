"""From a file's scale to log2, and noticing values that cannot be logarithms."""

import math

import numpy as np

from ..lazy import Array

_PER_UNIT = {"log2": 1.0, "log10": math.log2(10), "ln": 1 / math.log(2)}
_PROOF = 1000  # negative values that settle the matter


def to_log2(values: Array, scale: str) -> Array:
    if scale == "log2":
        return values
    with np.errstate(all="ignore"):
        if scale in _PER_UNIT:
            return (values.astype(np.float64) * _PER_UNIT[scale]).astype(np.float32)
        logs = np.log2(values, dtype=np.float64) - (scale == "copy-number")
        return np.where(values > 0, logs, np.nan).astype(np.float32)


def to_weight(errors: Array, values: Array, scale: str) -> Array:
    """1 / error^2, with the error carried to the log2 scale."""
    with np.errstate(all="ignore"):
        slope = _PER_UNIT[scale] if scale in _PER_UNIT else 1 / (values * math.log(2))
        return np.where(errors > 0, (errors * slope) ** -2.0, np.nan).astype(np.float32)


class Signs:
    """Counts for each sample, enough to tell ratios and depths from their logarithms."""

    def __init__(self, samples: int) -> None:
        self.negative, self.zero, self.large, self.finite = np.zeros((4, samples), np.int64)
        self.near_two = 0

    def add(self, values: Array) -> None:
        if self.negative.min() < _PROOF:
            finite = np.isfinite(values)
            self.finite += finite.sum(axis=1)
            self.negative += (finite & (values < 0) & (values != -1)).sum(axis=1)  # -1 can mean NA
            self.zero += ((values == 0) | (values == -1)).sum(axis=1)
            self.large += (finite & (values >= 0.5)).sum(axis=1)

            self.near_two += int(((values > 1.4) & (values < 3.5)).sum())

    @property
    def linear(self) -> Array:
        """Hardly any negative value, and most of the rest nearer to 1 or beyond than to 0."""
        return np.asarray(
            (100 * self.negative <= self.finite) & (2 * self.large > self.finite - self.zero)
        )

    @property
    def telling(self) -> Array:
        """A handful of values, or noise-free steps up from 0, may look linear by chance."""
        return np.asarray((self.finite >= 20) & (4 * self.zero < self.finite))
