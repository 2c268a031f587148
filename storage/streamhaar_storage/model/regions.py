"""Places on the genome, and the probes that lie there."""

from __future__ import annotations

import re
from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import Array, chunk_step
from streamhaar_storage.model.probes import Probes

FAR = 2**53


class Region(NamedTuple):
    chrom: int  # its number
    start: int  # 0-based and half-open
    end: int


def parse_region(text: str, probes: Probes) -> Region:
    """`chr17`, or `chr17:37,800,000-37,900,000`: 1-based and inclusive, as a genome browser's."""
    match = re.fullmatch(
        r"(.+):\s*([0-9][0-9,_]*)\s*[-\u2013]\s*([0-9][0-9,_]*)", str(text).strip()
    )
    if match is None or text in probes.names.tolist():
        return Region(probes.number_of(str(text).strip()), 0, FAR)
    first, last = (int(re.sub("[,_]", "", number)) for number in match.groups()[1:])
    if first > last:
        raise InputError(f"the region {text!r} ends before it starts; write it like chr17:100-200")
    return Region(probes.number_of(match[1]), max(first - 1, 0), last)


def probes_in(probes: Probes, region: Region) -> slice:
    """From the first probe that reaches into the region to the last that starts in it."""
    first, stop = probes.bounds[region.chrom : region.chrom + 2].tolist()
    stop = _first_above(probes.position, region.end, first, stop)
    if probes.end is None:
        return slice(_first_above(probes.position, region.start, first, stop), stop)
    reaching = np.flatnonzero(np.asarray(probes.end[first:stop]) > region.start)  # ends may fall
    return slice(first + int(reaching[0]) if len(reaching) else stop, stop)


def _first_above(position: Any, base: int, first: int, stop: int) -> int:
    """A binary search that reads few chunks."""
    edges = range(first, stop, chunk_step(position))
    piece = bisect_left(edges, True, key=lambda at: np.asarray(position[at : at + 1])[0] > base)
    if piece == 0:
        return first
    values = np.asarray(position[edges[piece - 1] : min(edges[piece - 1] + edges.step, stop)])
    return edges[piece - 1] + int(np.searchsorted(values, base, "right"))


def fixed_bins(probes: Probes, width: int, within: Region | None = None) -> pd.DataFrame:
    """Bins over the span of each chromosome's probes."""
    if not (isinstance(width, int | np.integer) and width > 0):
        raise InputError(f"bins need a width in bases, such as 1000000; got {width!r}")
    numbers, starts, ends = extents(probes, within)
    if (ends - starts).sum() // width > 10_000_000:
        raise InputError(f"bins of {width:,} bases would be over ten million; make them wider")
    edges = [
        np.arange(start // width * width, end, width)
        for start, end in zip(starts, ends, strict=True)
    ]
    chrom, start = np.repeat(probes.names[numbers], list(map(len, edges))), np.concatenate(edges)
    return pd.DataFrame({"chrom": chrom, "start": start, "end": start + width})


def extents(probes: Probes, within: Region | None = None) -> tuple[Array, Array, Array]:
    """The chromosomes' numbers, and the first and last base of their probes."""
    firsts, stops = probes.bounds[:-1], probes.bounds[1:]
    numbers, starts, ends = probes.locate(np.zeros(len(firsts)), firsts, stops)
    if within is None:
        return numbers, starts, ends
    start, end = (
        (within.start, within.end)
        if within.end < FAR
        else (starts[within.chrom], ends[within.chrom])
    )
    return np.array([within.chrom]), np.array([start]), np.array([end])


def on_xy(probes: Probes, chrom: Array, start: Array, end: Array) -> Array:
    """The chromosomes of regions, with XY for X where a vendor lists the probes there."""
    x, shared = (probes.sex_chromosomes.get(name) for name in ("X", "XY"))
    if x is None or shared is None:
        return chrom
    cuts = probes.stretches[probes.chromosome_of(probes.stretches - 1) == shared]
    firsts = np.append(probes.bounds[shared], cuts[:-1])
    _, lows, highs = probes.locate(np.zeros(len(cuts)), firsts, cuts)
    inside = ((end[:, None] > lows) & (start[:, None] < highs)).any(axis=1)
    return np.where((chrom == x) & inside, shared, chrom)
