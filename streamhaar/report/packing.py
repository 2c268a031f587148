"""Values as the page's JSON holds them."""

import base64
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamhaar.analysis.genome_axis import GenomeAxis
from streamhaar.method.records import Array

MOST_CHROMOSOMES = 2000
_LONGEST_NAME = 100


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    return name if len(name) <= longest else f"{name[:longest]}…"


def plain(values: Iterable[Any]) -> list[Any]:
    """Numbers to four decimals, short text, and None for what is unknown."""
    return [_plain(value.item() if isinstance(value, np.generic) else value) for value in values]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else short(str(value)) or None


def rounded(values: Array) -> list[Any]:
    """`plain`, faster, for an array of numbers."""
    if values.dtype.kind != "f":
        return list(values.tolist())
    numbers = values.astype(float).clip(-1e9, 1e9).round(4).astype(object)
    numbers[np.isnan(values)] = None
    return list(numbers.tolist())


def as_bytes(values: Array, unit: float) -> str:
    """A byte each, with -128 for none."""
    numbers = np.nan_to_num(np.rint(values / unit).clip(-127, 127), nan=-128)
    return base64.b64encode(numbers.astype(np.int8).tobytes()).decode()


def page_numbers(genome: GenomeAxis) -> Array:
    """Each chromosome's place in the page's list, or -1. A draft assembly keeps its longest."""
    kept = np.sort(np.argsort(-np.diff(genome.edges), kind="stable")[:MOST_CHROMOSOMES])
    numbers = np.full(len(genome.probes.names), -1)
    numbers[genome.numbers[kept]] = np.arange(len(kept))
    return numbers


def grouped(genome: GenomeAxis, firsts: Array, most: int) -> Array:
    """About `most` of these probes, counted in the window, and each chromosome's first."""
    window = genome.window
    bounds = genome.probes.stretches.clip(window.start, window.stop) - window.start
    return np.union1d(firsts[:: max(-(-len(firsts) // most), 1)], bounds)[:-1].astype(np.int64)
