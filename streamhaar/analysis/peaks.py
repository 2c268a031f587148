"""The focal gains and losses that recur in a cohort. It reads segments, and no signal."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from streamhaar.analysis.bands import bands_at
from streamhaar.analysis.gene_probes import as_regions, find_genes
from streamhaar.analysis.genes import knows_genes
from streamhaar.analysis.matrix import chromosome_numbers, no_region_within, probes_under
from streamhaar.analysis.selection import Selection
from streamhaar.method.peaks.focal import LEAST, focal_pieces, shifts_of
from streamhaar.method.peaks.peeling import Peak, Recurrence, recurrence
from streamhaar.method.records import Array
from streamhaar.method.specks import FEWEST_PROBES, is_tiny
from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import take
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.stores.results import SegmentBlock, concatenate_rows

SIGNS = {"gain": 1, "loss": -1}
COLUMNS = ("chrom", "start", "end", "first", "stop", "probes", "mean", "se")
_MANY_GENES = 30
_UNNAMED = re.compile(r".+\.\d+|(LOC|ENS[A-Z]*G)\d+")


class Axis(NamedTuple):
    """What chance places events on."""

    places: Array  # of each probe's start, and of the end
    masked: Array  # for each probe
    groups: Array  # for each chromosome: 0 for an autosome, 1 for X and 2 for Y


def axis_of(selection: Selection, exclude: Any = None) -> Axis:
    probes = selection.source.probes
    places = np.arange(len(probes) + 1.0)
    if selection.is_imported and probes.end is not None:
        sizes = np.asarray(probes.end[:]) - np.asarray(probes.position[:]) + 1  # probes are unknown
        places = np.append(0.0, np.maximum(sizes, 1).cumsum())
    changes = np.zeros(len(probes) + 1, np.int64)
    if exclude is not None:
        regions = as_regions(exclude, probes)
        if ((numbers := chromosome_numbers(probes, regions["chrom"])) < 0).all():
            raise no_region_within(probes)
        spans = probes_under(probes, numbers, *(regions[n].to_numpy() for n in ("start", "end")))
        for edge, change in zip(spans[:2], (1, -1), strict=True):
            np.add.at(changes, edge[spans[1] > spans[0]], change)
    groups = np.zeros(len(probes.names), np.int64)
    for group, name in enumerate("XY", 1):
        groups[probes.sex_chromosomes.get(name, [])] = group
    return Axis(places, changes.cumsum()[:-1] > 0, groups)


class Found(NamedTuple):
    """Over the whole genome."""

    recurrences: dict[str, Recurrence]  # for gains and for losses
    genes: pd.DataFrame | None  # with each one's chromosome's `number`, `first` probe and `stop`


def recurrences(
    selection: Selection, genes: Any = None, exclude: Any = None, q: float = 0.25
) -> Found:
    if not (isinstance(q, int | float) and 0 < q <= 1):
        raise InputError(f"q must be above 0 and at most 1, such as 0.25; got {q!r}")
    axis, blocks, done = axis_of(selection, exclude), [], 0
    placed, wholes = (
        _placed_genes(selection, genes),
        {sign: np.empty((2, 0), int) for sign in (1, -1)},
    )
    if placed is not None:  # a gain of part of a gene does nothing
        wholes[-1] = placed.query("first < stop")[["first", "stop"]].to_numpy(np.int64).T
    within = np.append(0, (np.diff(axis.places) * axis.masked).cumsum())
    for count, pieces in selection.map(_pieces, COLUMNS, "Scoring", axis=axis, within=within):
        pieces["sample"] += done
        blocks.append(pieces)
        done += count
    pieces, genome = (
        concatenate_rows(blocks),
        (axis.places, selection.source.probes.bounds, axis.masked),
    )
    found = {
        call: recurrence(pieces[pieces["sign"] == sign], *genome, q, wholes[sign])
        for call, sign in SIGNS.items()
    }
    return Found(found, placed)


def _placed_genes(selection: Selection, regions: Any) -> pd.DataFrame | None:
    if regions is None and not knows_genes(selection):
        return None
    genes = find_genes(replace(selection, region=None), regions)
    start, end = (genes.spans[edge].to_numpy(np.int64) for edge in ("start", "end"))
    first, stop, _ = probes_under(selection.source.probes, genes.chrom, start, end)
    return genes.spans.assign(number=genes.chrom, first=first, stop=stop)[genes.chrom >= 0]


def peaks(
    selection: Selection, genes: Any = None, exclude: Any = None, q: float = 0.25
) -> pd.DataFrame:
    return peak_table(selection, recurrences(selection, genes, exclude, q))


def peak_table(selection: Selection, found: Found, cytobands: Any = None) -> pd.DataFrame:
    """Those that reach into the selection's region, the most significant first."""
    probes, window = selection.source.probes, selection.window
    rows = [
        (call, *peak)
        for call, one in found.recurrences.items()
        for peak in one.peaks
        if peak.first < window.stop and peak.stop > window.start
    ]
    table = pd.DataFrame(rows, columns=["call", *Peak._fields])
    table = table.sort_values(["q", "score"], ascending=[True, False], kind="stable")
    first, stop, summit = (table[name].to_numpy(np.int64) for name in ("first", "stop", "summit"))
    chrom = probes.chromosome_of(first)
    start, end = _bases(probes, chrom, first, stop)
    carried = _carriers(selection, summit, table["call"].map(SIGNS).to_numpy(np.int64))
    table = table.assign(number=chrom, start=start, end=end, at=take(probes.position, summit) - 1)
    named = [_genes_of(peak, found.genes) for peak in table.itertuples()]
    bands = [""] * len(table)
    if cytobands is not None or probes.genome:
        bands = bands_at(selection, cytobands, pd.Series(probes.names[chrom]), table["at"])
    columns = {"call": table["call"].to_numpy(), "chrom": probes.names[chrom], "start": start}
    columns |= {"end": end, "score": table["score"].to_numpy(float) / len(selection.rows)}
    columns |= {"q": table["q"].to_numpy(float), "samples": carried.sum(axis=0)}
    columns |= {"summit": table["at"].to_numpy(), "genes": [names for names, _ in named]}
    columns["carriers"] = [",".join(selection.names[some]) for some in carried.T]
    columns |= {"band": bands, "distance": np.array([bases for _, bases in named], float)}
    return pd.DataFrame(columns).astype(dict.fromkeys(("call", "genes", "carriers", "band"), "str"))


def leading_genes(peak: Any) -> list[str]:
    """Of a row of the table. Those named only after a clone or a number go last."""
    names = peak.genes.split(",") if peak.genes else []
    return sorted(names, key=lambda name: bool(_UNNAMED.fullmatch(name)))


def peak_label(peak: Any) -> str:
    """Among very many genes, the first stand for nothing."""
    if not 0 < len(names := leading_genes(peak)) <= _MANY_GENES:
        return str(peak.band or f"{peak.chrom}:{peak.summit / 1e6:.1f} Mb")
    more = f" +{len(names) - 2}" if len(names) > 2 else ""
    return "near " * bool(peak.distance) + ", ".join(names[:2]) + more


def _genes_of(peak: Any, genes: pd.DataFrame | None) -> tuple[str, float]:
    """Those within it, the best supported first; or else the nearest, and how far off that is."""
    if genes is None or not len(on := np.flatnonzero(genes["number"].to_numpy() == peak.number)):
        return "", np.nan
    names, start, end, first, stop = (
        genes[name].to_numpy()[on] for name in ("gene", "start", "end", "first", "stop")
    )
    apart = np.maximum(start - peak.end, peak.start - end)
    if not len(inside := np.flatnonzero(apart < 0)):
        return str(names[apart.argmin()]), float(apart.min() + 1)
    low = (peak.edges.searchsorted(first[inside], "right") - 1).clip(0, len(peak.scores) - 1)
    high = np.maximum(peak.edges.searchsorted(stop[inside]), low + 1)
    # A loss of any part breaks a gene, and a gain must hold all of it.
    held = np.max if peak.call == "loss" else np.min
    evidence = [held(peak.scores[span]) for span in map(slice, low, high)]
    away = np.maximum(start[inside] - peak.at, peak.at - end[inside]).clip(0)
    return ",".join(dict.fromkeys(names[inside[np.lexsort([away, -np.array(evidence)])]])), 0.0


def _bases(probes: Probes, chrom: Array, first: Array, stop: Array) -> tuple[Array, Array]:
    """Out to the neighbouring probes, since the target may lie between two."""
    position, ends = probes.bases()
    ends = position if ends is None else ends
    start, end = take(position, first) - 1, take(ends, stop - 1)
    before = np.where(first > probes.bounds[chrom], take(ends, (first - 1).clip(0)), start)
    after = take(position, stop.clip(max=len(probes) - 1)) - 1
    after = np.where(stop < probes.bounds[chrom + 1], after, end)
    return np.minimum(start, before).clip(0), np.maximum(end, after)


def _shifts(segments: Array, axis: Axis) -> Array:
    sizes = axis.places[segments["stop"]] - axis.places[segments["first"]]
    sample, means = (np.ascontiguousarray(segments[name]) for name in ("sample", "mean"))
    return shifts_of(sample, axis.groups[segments["chrom"]], means, sizes)


def _pieces(block: SegmentBlock, axis: Axis, within: Array) -> tuple[int, Array]:
    segments = block.segments
    probes = np.array([segments["first"], segments["stop"]])
    places = axis.places[probes]
    kept = (segments["probes"] >= FEWEST_PROBES) & ~is_tiny(segments)
    kept &= axis.groups[segments["chrom"]] != 2
    kept &= 2 * np.diff(within[probes], axis=0)[0] <= places[1] - places[0]
    sample, chrom, errors = (segments[name][kept] for name in ("sample", "chrom", "se"))
    probes, places = (np.ascontiguousarray(edges[:, kept]) for edges in (probes, places))
    shifts = _shifts(segments, axis)[kept]
    return len(block.samples), focal_pieces(sample, chrom, probes, places, shifts, errors)


def signs_of(segments: Array, axis: Axis | None) -> Array:
    """The calls; or, given an axis, the shifts that count toward a peak."""
    if axis is None:
        return np.asarray(segments["call"])
    shifts = _shifts(segments, axis)
    return np.asarray(np.sign(shifts) * (np.abs(shifts) >= LEAST))


def _carriers(selection: Selection, summits: Array, signs: Array) -> Array:
    """(sample, peak)."""
    if not len(summits):
        return np.zeros((len(selection.rows), 0), bool)
    axis = None if selection.is_called else axis_of(selection)
    columns = ("first", "stop", "call") if selection.is_called else COLUMNS
    constants = {"summits": summits, "signs": signs, "axis": axis}
    return np.concatenate(list(selection.map(_carrying, columns, "Finding carriers", **constants)))


def _carrying(block: SegmentBlock, summits: Array, signs: Array, axis: Axis | None) -> Array:
    segments, samples = block.segments, np.arange(len(block.samples))[:, None]
    if not len(segments):
        return np.zeros((len(samples), len(summits)), bool)
    keys = (segments["sample"] << 40) + segments["first"]
    at = (np.searchsorted(keys, (samples << 40) + summits, "right") - 1).clip(0)
    holds = (segments["sample"][at] == samples) & (segments["stop"][at] > summits)
    return np.asarray(
        holds & (segments["first"][at] <= summits) & (signs_of(segments, axis)[at] == signs)
    )
