"""What calling by copies found, in words."""

import numpy as np
import pandas as pd

from streamhaar_storage.model.loh import in_loh, sexes_of

from ..method.records import Array
from .selection import Selection

_MOST_EVENTS = 12  # of one sample


def describe_fit(facts: "pd.Series[float]") -> str:
    """From a sample's row of the quality table."""
    if np.isnan(facts["purity"]):
        return f"no purity: {facts.get('note', 'the table of segments does not hold it')}"
    loh = f", {facts['loh']:.1%} of the autosomes in LOH" if np.isfinite(facts["loh"]) else ""
    others = f"; next best: {facts['alternatives']}" if facts["alternatives"] else ""
    return f"purity {facts['purity']:.2f}, ploidy {facts['ploidy']:.2f}{loh}{others}"


def describe_germline(selection: Selection) -> list[str]:
    """Of one sample: a count of its events, and then the longest, in the genome's order."""
    segments, probes = np.concatenate(list(selection.batches())), selection.source.probes
    loh = in_loh(segments, sexes_of(selection.source.facts, selection.rows)[0], probes)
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
    longest = np.sort(np.argsort(-events["probes"], kind="stable")[:_MOST_EVENTS])
    lines = [f"{probes.names[row['chrom']]}:{_event(row)}" for row in events[longest]]
    shorter = len(events) - len(lines)
    return [", ".join(counts), *lines, *[f"and {shorter:,} shorter"] * (shorter > 0)]


def _event(row: Array) -> str:
    kind = ("deletion", "copy-neutral LOH", "duplication")[row["call"] + 1]
    if row["fraction"] < 1:
        kind = f"mosaic {kind} in {row['fraction']:.0%} of cells"
    copies = "1 copy" if row["copies"] == 1 else f"{row['copies']:.0f} copies"
    return f"{row['start'] + 1}-{row['end']} {kind}, {copies}, {row['probes']:,} probes"
