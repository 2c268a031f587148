"""Gaps between a sample's valid probes. The stretches between them are segmented apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhaar.method.records import Array
from streamhaar.method.signal import signal_of, valid_probes


class Reach(NamedTuple):
    """Of one sample's valid probes in one read."""

    gaps: Array  # the probes that follow one
    first: int  # probe
    start: int  # base
    end: int  # base


def find_gaps(tracks: dict[str, Array], first: int, width: int) -> list[Reach | None]:
    """For a read that begins at probe `first`. None for a sample with nothing valid."""
    reaches: list[Reach | None] = []
    for valid in valid_probes(signal_of(tracks), slice(None)):
        index = np.flatnonzero(valid)
        starts, ends = (tracks[name][0, index].astype(np.int64) for name in ("position", "end"))
        gaps = first + index[1:][starts[1:] - ends[:-1] >= width]
        reaches.append(Reach(gaps, first + index[0], starts[0], ends[-1]) if len(index) else None)
    return reaches


def join_gaps(reads: Sequence[Sequence[Reach | None]], width: int) -> list[Array]:
    """Each sample's gaps over successive reads, with those that fall between two."""
    joined = []
    for sample in zip(*reads, strict=True):
        gaps, end = [np.empty(0, np.int64)], None
        for reach in filter(None, sample):
            if end is not None and reach.start - end >= width:
                gaps.append(np.array([reach.first]))
            gaps.append(reach.gaps)
            end = reach.end
        joined.append(np.concatenate(gaps))
    return joined


def with_gaps(bounds: Array, gaps: Array) -> Array:
    return np.union1d(bounds, gaps[(gaps > bounds[0]) & (gaps < bounds[-1])])


def gaps_in(tracks: dict[str, Array], width: int | None) -> list[Array] | None:
    """Each sample's, in one read."""
    return join_gaps([find_gaps(tracks, 0, width)], width) if width else None
