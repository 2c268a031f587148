"""A called result in a few lines that a person can act on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from streamhaar.analysis.bands import bands_at
from streamhaar.analysis.broad import broad_changes
from streamhaar.analysis.fit import doubts
from streamhaar.analysis.gene_probes import Genes
from streamhaar.analysis.landmarks import extreme_genes, has_extremes
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar_storage.errors import format_count
from streamhaar_storage.model.segments import has_loh, sample_sexes

_MOST_SAMPLES, _MOST_GENES, _MOST_PLACES, _LONGEST_NAME = 6, 8, 3, 40
_MOST_CARRIERS = 12
_MOST_EVENTS = 12  # of one sample
_SMALL = 500_000  # bases; everyone inherits some changes shorter than this
_NOISY = 1.0  # a probe then scatters by more than the loss of a copy
_LEVELS = {2: "amplified", -2: "deeply lost"}


def findings(selection: Selection, quality: pd.DataFrame, genes: Genes | None) -> list[str]:
    """What matters most comes first."""
    fits = _fits(selection, quality, genes)
    changes = [] if _is_germline(selection) else [*_broad(selection), *_extremes(selection, genes)]
    return [*_doubts(selection), *fits, *_overview(quality), *changes, *_to_check(quality)]


def _doubts(selection: Selection) -> list[str]:
    texts = doubts(selection)
    if not len(doubted := np.flatnonzero(texts != "")):
        return []
    lines = [f"  {selection.names[i][:_LONGEST_NAME]}: {texts[i]}" for i in doubted[:_MOST_SAMPLES]]
    among = f", {len(doubted):,} of {len(texts):,} samples" * (len(texts) > 1)
    rest = [f"{line}; the quality table has each one's doubt" for line in _more(len(doubted))]
    return [f"In doubt{among}:", *lines, *rest]


def _is_germline(selection: Selection) -> bool:
    return bool(selection.source.provenance["calls"].get("germline"))


def copy_findings(selection: Selection, quality: pd.DataFrame) -> list[str]:
    return [*_doubts(selection), *_fits(selection, quality)]


def _fits(selection: Selection, quality: pd.DataFrame, genes: Genes | None = None) -> list[str]:
    if "copies" not in selection.call_columns:
        return []
    if _is_germline(selection):
        return _germline(selection, quality, genes)
    shown = quality.head(_MOST_SAMPLES).iterrows()
    lines = [f"  {str(name)[:_LONGEST_NAME]}: {_describe_fit(row)}" for name, row in shown]
    return ["Purity and ploidy:", *lines, *_more(len(quality))]


def _germline(selection: Selection, quality: pd.DataFrame, genes: Genes | None) -> list[str]:
    """Samples with calls come first, and of those the ones that are not in doubt."""
    is_quiet, lines = ~(quality["altered"] > 0).to_numpy(), []
    order = np.lexsort([doubts(selection) != "", is_quiet])
    shown = order[: max(min((~is_quiet).sum(), _MOST_CARRIERS), _MOST_SAMPLES * is_quiet.all())]
    for name in selection.names[shown]:
        counts, *events = _describe_germline(selection.narrowed(name), genes)
        lines += [f"  {name[:_LONGEST_NAME]}: {counts}", *(f"    {event}" for event in events)]
    if len(rest := is_quiet[order[len(shown) :]]):
        lines.append(f"  and {len(rest):,} more, {(~rest).sum() or 'none'} with a gain or loss")
    return ["Deletions, duplications and mosaic events:", *lines]


def _overview(quality: pd.DataFrame) -> list[str]:
    if (altered := quality["altered"].dropna()).empty:
        return []
    shares = dict.fromkeys(f"{share:.1%}" for share in (altered.min(), altered.max()))
    sexes = quality["sex"].value_counts()
    told = [f"{count:,} {sex}" if len(quality) > 1 else str(sex) for sex, count in sexes.items()]
    return [f"Gained or lost: {' to '.join(shares)} of the genome. Sex: {', '.join(told)}."]


def _to_check(quality: pd.DataFrame) -> list[str]:
    flagged = quality[quality["outlier"] | (quality["noise"] == 0) | (quality["noise"] > _NOISY)]
    if flagged.empty:
        return ["No sample's quality stands out from the others'."] * (len(quality) > 2)

    def described(row: "pd.Series[float]") -> str:
        noise, missing, segments = map(float, row[["noise", "missing", "segments"]])
        remark = " (flat: is it the reference?)" * (noise == 0) + " (very high)" * (noise > _NOISY)
        return f"noise {noise:.2f}{remark}, {missing:.0%} missing, {segments:,.0f} segments"

    lines = [
        f"  {str(name)[:_LONGEST_NAME]}: {described(row) if row['segments'] else 'no valid probe'}"
        for name, row in flagged.head(_MOST_SAMPLES).iterrows()
    ]
    usual = described(quality[["noise", "missing", "segments"]].median())
    beside = f" (the median has {usual})" * (len(quality) > 2)
    return [f"Samples to check{beside}:", *lines, *_more(len(flagged))]


def _broad(selection: Selection) -> list[str]:
    first, lines = replace(selection, rows=selection.rows[:_MOST_SAMPLES]), []
    for name, sample in zip(first.names, first.each_sample(), strict=True):
        found = broad_changes(selection, *sample).items()
        parts = [f"{word} {_listed(names, _MOST_EVENTS)}" for word, names in found]
        lines.append(f"  {name[:_LONGEST_NAME]}: {'; '.join(parts) or 'none'}")
    return ["Whole chromosomes and arms:", *lines, *_more(len(selection.rows))]


def _extremes(selection: Selection, genes: Genes | None) -> list[str]:
    rows = selection.rows[has_extremes(selection)]
    if not (count := len(rows)):
        return ["No amplification or deep loss was found."]
    first = replace(selection, rows=rows[:_MOST_SAMPLES])
    lines = [
        f"  {name[:_LONGEST_NAME]}: {_events(selection, genes, segments)}"
        for name, (segments, _) in zip(first.names, first.each_sample(), strict=True)
    ]
    return ["Amplifications and deep losses:", *lines, *_more(count)]


def _events(selection: Selection, genes: Genes | None, segments: Array) -> str:
    """By gene; or, where a level has none, by place. Small places are only counted."""
    parts, small = [], 0
    named, levels = np.empty((2, 0), object)
    if genes is not None:
        found, levels = extreme_genes(genes, segments, len(selection.source.probes))
        named = genes.spans["gene"].to_numpy()[found]
    for level, word in _LEVELS.items():
        if names := list(dict.fromkeys(named[levels == level])):
            parts.append(f"{word} {_listed(names, _MOST_GENES)}")
            continue
        alike = segments[segments["level"] == level]
        large = alike[alike["end"] - alike["start"] >= _SMALL]
        small += len(alike) - len(large)
        if len(large):
            large = large[np.argsort(-np.abs(large["mean"]) * np.sqrt(large["probes"]))]
            parts.append(f"{word} {_listed(_places(selection, large), _MOST_PLACES)}")
    if small:
        parts.append(f"{small:,} under {_SMALL // 1000} kb, which may be inherited")
    return "; ".join(parts)


def _places(selection: Selection, segments: Array) -> list[str]:
    """With each one's band, if the build is known."""
    probes, bands = selection.source.probes, [""] * len(segments)
    chrom = probes.names[segments["chrom"]]
    if probes.genome:
        middles = pd.Series((segments["start"] + segments["end"]) // 2)
        bands = bands_at(selection, None, pd.Series(chrom), middles)
    return [
        f"{name}:{row['start'] + 1}-{row['end']}" + f" ({band})" * bool(band)
        for name, row, band in zip(chrom, segments, bands, strict=True)
    ]


def _listed(names: list[str], most: int) -> str:
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(name[:_LONGEST_NAME] for name in names[:most]) + more


def _more(samples: int) -> list[str]:
    return [f"  and {samples - _MOST_SAMPLES:,} more"] * (samples > _MOST_SAMPLES)


def _describe_fit(facts: "pd.Series[float]") -> str:
    """From a sample's row of the quality table."""
    if np.isnan(facts["purity"]) and "note" in facts:
        return f"no purity: {facts['note']}"
    loh = f", {facts['loh']:.1%} of the autosomes in LOH" if np.isfinite(facts["loh"]) else ""
    if np.isnan(facts["purity"]):  # another program's
        return f"ploidy {facts['ploidy']:.2f}{loh}; the table gives no purity"
    others = f"; next best: {facts['alternatives']}" if facts["alternatives"] else ""
    return f"purity {facts['purity']:.2f}, ploidy {facts['ploidy']:.2f}{loh}{others}"


def _describe_germline(selection: Selection, genes: Genes | None) -> list[str]:
    """Of one sample: a count of its events, and then the surest, in the genome's order."""
    segments, probes = np.concatenate(list(selection.batches())), selection.source.probes
    loh = has_loh(segments, sample_sexes(selection.source.facts, selection.rows)[0], probes)
    mosaic = (segments["fraction"] < 1) & (loh | (segments["call"] != 0))
    kinds = {
        "deletion": (segments["call"] < 0) & ~mosaic,
        "duplication": (segments["call"] > 0) & ~mosaic,
        "mosaic event": mosaic,
    }
    counts = [
        f"{alike.sum():,} {kind}{'s' * int(alike.sum() != 1)}" for kind, alike in kinds.items()
    ]
    events = segments[mosaic | (segments["call"] != 0)]
    has_evidence = "evidence" in selection.call_columns
    surest = np.argsort(-events["evidence" if has_evidence else "probes"], kind="stable")
    lines = [
        f"{probes.names[row['chrom']]}:{_event(row, genes)}"
        + f", evidence {row['evidence']:.1f}" * has_evidence
        for row in events[np.sort(surest[:_MOST_EVENTS])]
    ]
    weaker = len(events) - len(lines)
    return [", ".join(counts), *lines, *[f"and {weaker:,} weaker"] * (weaker > 0)]


def _event(row: Array, genes: Genes | None) -> str:
    kind = ("deletion", "copy-neutral LOH", "duplication")[row["call"] + 1]
    if row["fraction"] < 1:
        kind = f"mosaic {kind} in {row['fraction']:.0%} of cells"
    copies = "1 copy" if row["copies"] == 1 else f"{row['copies']:.0f} copies"
    size = format_count(int(row["probes"]), "probe")
    if genes is not None:
        inside = np.unique(genes.owner[(genes.probe >= row["first"]) & (genes.probe < row["stop"])])
        if names := list(dict.fromkeys(genes.spans["gene"].iloc[inside])):
            size += f" of {_listed(names, _MOST_PLACES)}"
    return f"{row['start'] + 1}-{row['end']} {kind}, {copies}, {size}"
