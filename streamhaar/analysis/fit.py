"""What it takes to judge a sample's fit: what it predicts, and whether it is in doubt."""

from collections.abc import Mapping

import numpy as np

from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar_storage.model.segments import sample_sexes

_DEEP_ENOUGH = 20  # reads; with fewer, a site says too little of where its band lies
_EDGE = 0.45  # from the middle; most homozygous sites lie beyond


def doubts(selection: Selection) -> Array:
    """Of each sample, or ""."""
    known = selection.source.facts.get("doubt")
    return np.full(len(selection.rows), "", object) if known is None else known[selection.rows]


def predictions(selection: Selection, number: int, segments: Array) -> tuple[Array, Array]:
    """The log2 ratio and the upper band that each of a sample's segments has, if its copies are so.

    NaN where nothing follows: for a subclone, whose background is not stored, and for the level
    of X and Y, which the reference's sex shifts.
    """
    facts, row = selection.source.facts, selection.rows[number]
    purity, compression, two_copies = (
        facts[name][row] if name in facts else np.nan
        for name in ("purity", "compression", "two_copies")
    )
    if np.isnan(purity) or "copies" not in selection.call_columns:
        return np.full(len(segments), np.nan), np.full(len(segments), np.nan)
    from streamhaar.method.calling.purity import Solution
    from streamhaar.method.calling.states import predicted  # numba loads on first use

    minor = np.nan_to_num(segments["minor"])
    states = np.column_stack([segments["copies"] - minor, minor]).astype(float)
    fit = Solution(purity, np.nan, compression, two_copies, 0, 0, 0)
    _, level, split = predicted(states, 2, fit)
    x, y = (segments["chrom"] == selection.source.probes.sex_chromosomes.get(n, -1) for n in "XY")
    single = y | (x & (sample_sexes(facts, selection.rows)[number] == "male"))
    clonal = ~(segments["fraction"] < 1)
    has_bands = clonal & ~single & np.isfinite(segments["minor"])
    has_bands &= np.isfinite(segments["baf"]) if selection.allele_columns else False
    return np.where(clonal & ~x & ~y, level, np.nan), np.where(has_bands, 0.5 + split, np.nan)


def telling_sites(tracks: Mapping[str, Array]) -> tuple[Array, Array]:
    """The numbers of the sites worth drawing: those near an edge, and those between the edges.

    They are thinned apart, since few may lie between, and those are what matters.
    """
    baf = np.ravel(tracks["baf"])
    normal, reads = (
        np.ravel(tracks.get(name, np.full(len(baf), np.nan)))
        for name in ("baf_normal", "allele_depth")
    )
    kept, is_counted = np.isfinite(baf), (reads > 0).any()
    if 2 * np.isfinite(normal[kept]).sum() > kept.sum():
        kept &= np.abs(normal - 0.5) < 0.25  # elsewhere, a site shows only errors
    elif is_counted:
        from streamhaar.method.allelic.sites import fewest_shown

        kept &= baf * reads >= fewest_shown(reads)
    if (counted := kept & (reads > 0)).any():
        kept &= reads >= min(np.median(reads[counted]), _DEEP_ENOUGH)
    at_edge = np.abs(baf - 0.5) > _EDGE
    return np.flatnonzero(kept & at_edge), np.flatnonzero(kept & ~at_edge)
