"""The genes that a reader looks for first."""

from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from streamhaar.analysis.gene_probes import Genes, find_genes
from streamhaar.analysis.genes import SegmentFinder, knows_genes
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError, format_names, warn
from streamhaar_storage.model.regions import Region
from streamhaar_storage.stores.results import SegmentBlock

_MOST_IN_A_REGION, _MOST_EXTREME = 40, 12  # more names than these would hide the picture
_FLANK = 1_000_000  # shown on each side of a gene, so that its neighbours give it a baseline
# Well known to be amplified, and deeply lost, in cancers. This only puts their names first.
_DRIVERS = {
    2: "AKT2 AR BRAF CCND1 CCND2 CCND3 CCNE1 CD274 CDK4 CDK6 EGFR ERBB2 FGFR1 FGFR2 FGFR3 IGF1R "
    "KIT KRAS MDM2 MDM4 MET MYC MYCL MYCN PDGFRA PIK3CA SOX2 TERT",
    -2: "APC ATM BAP1 BRCA1 BRCA2 CDKN2A CDKN2B MLH1 MSH2 MTAP NF1 NF2 PTEN RB1 SMAD4 SMARCB1 "
    "STK11 TP53",
}


def around(selection: Selection, region: str | None, flank: int = _FLANK) -> Selection:
    """Narrowed to a region, or to a gene and its surroundings."""
    try:
        return selection.narrowed(region=region)
    except InputError as error:
        if ":" in str(region):
            raise
        if not knows_genes(selection):
            raise InputError(f"{error}. Nor is it a gene: this result names none") from None
        genes, wanted = find_genes(replace(selection, region=None)), str(region).strip()
        names = genes.spans["gene"]
        same = names == wanted if (names == wanted).any() else names.str.upper() == wanted.upper()
        if not len(found := np.flatnonzero(same)):
            close = get_close_matches(wanted.upper(), names.unique().tolist(), 3)
            hint = (
                f"did you mean {format_names(close)}?" if close else "give one like chr17:100-200"
            )
            raise InputError(f"there is no chromosome or gene {region!r}; {hint}") from None
    best = found[genes.sizes[found].argmax()]
    if len(found) > 1:
        warn(f"{region!r} lies in {len(found)} places; this is the one with the most probes")
    start, end = (int(genes.spans[edge].iloc[best]) for edge in ("start", "end"))
    within = Region(int(genes.chrom[best]), max(start - flank, 0), end + flank)
    return replace(selection, region=within)


def landmarks(selection: Selection) -> pd.DataFrame:
    """The genes to name on one sample's profile, the most altered first. `chrom` is a number."""
    if not knows_genes(selection):
        return pd.DataFrame({"gene": [], "chrom": [], "start": [], "end": []})
    genes = find_genes(selection)
    spans, named = genes.spans.assign(chrom=genes.chrom), np.empty(0, np.int64)
    if "level" in selection.call_columns:
        segments, _ = next(selection.each_sample())
        named = extreme_genes(genes, segments, len(selection.source.probes))[0][:_MOST_EXTREME]
    if selection.region is not None and len(spans) <= _MOST_IN_A_REGION:
        named = pd.unique(np.append(named, np.argsort(-genes.sizes, kind="stable")))
    return spans.iloc[named]


def has_extremes(selection: Selection) -> Array:
    """Whether each sample has an amplification or a deep loss."""
    if "level" not in selection.call_columns:
        return np.zeros(len(selection.rows), bool)
    return np.concatenate(list(selection.map(_has_extremes, ("level",), "Measuring")))


def _has_extremes(block: SegmentBlock) -> Array:
    extreme = block.segments["sample"][np.abs(block.segments["level"]) == 2]
    return np.bincount(extreme, minlength=len(block.samples)) > 0


def extreme_genes(genes: Genes, segments: Array, probes: int) -> tuple[Array, Array]:
    """Of one sample, the numbers and levels of the genes at -2 or 2, the most notable first."""
    held = SegmentFinder(genes, probes, ("call", "level")).of(segments)
    found = np.flatnonzero(np.abs(held["level"]) == 2)
    pairs = zip(genes.spans["gene"].to_numpy()[found], held["level"][found], strict=True)
    is_other = np.array([gene not in _DRIVERS[level].split() for gene, level in pairs], bool)
    found = found[np.lexsort([-genes.sizes[found], -np.abs(held["segment_mean"][found]), is_other])]
    return found, held["level"][found]
