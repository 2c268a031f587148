"""Each sample's segments, and which of them each gene lies in."""

from typing import Any

import numpy as np

from streamhaar.analysis.diagnostics import predicted_log2_and_baf
from streamhaar.analysis.gene_probes import Genes, find_genes, has_gene_labels
from streamhaar.analysis.genes import SegmentFinder
from streamhaar.analysis.genome_axis import GenomeAxis
from streamhaar.analysis.selection import Selection, overlapping, segment_calls
from streamhaar.method.records import Array
from streamhaar.report.packing import page_numbers, rounded, short

MOST_SEGMENTS, MOST_GENES, MOST_GENE_RUNS = 150_000, 40_000, 400_000
_UNMEASURED, _LEFT_OUT = -1, -2  # in place of a gene's segment


def listed_genes(
    selection: Selection, genome: GenomeAxis, regions: Any, notes: list[str]
) -> Genes | None:
    if regions is None and not has_gene_labels(selection):
        notes.append("There are no genes, since the input names none. Give a file with --genes.")
        return None
    genes = find_genes(selection, regions)
    genes = genes.only((genes.chrom >= 0) & (page_numbers(genome)[genes.chrom] >= 0))
    if (count := len(genes.spans)) > MOST_GENES:
        notes.append(f"Only {MOST_GENES:,} of {count:,} genes are here: those with most probes.")
        genes = genes.only(np.argsort(np.argsort(-genes.sizes, kind="stable")) < MOST_GENES)
    return genes if count else None


def gene_list(genes: Genes | None, genome: GenomeAxis) -> dict[str, list[Any]]:
    if genes is None:
        return {"gene": []}
    order = _along_the_genome(genes)
    spans = genes.spans.iloc[order]
    return {
        "gene": [short(name) for name in spans["gene"]],
        "chrom": page_numbers(genome)[genes.chrom[order]].tolist(),
    } | {edge: spans[edge].tolist() for edge in ("start", "end")}


def _along_the_genome(genes: Genes) -> Array:
    return np.lexsort([genes.spans["start"], genes.chrom])


def segment_tables(
    shown: Selection,
    genome: GenomeAxis,
    genes: Genes | None,
    threshold: float | None,
    notes: list[str],
) -> list[dict[str, Any]]:
    """For each sample: its `columns`, whether some segments were `cut`, and its `geneRuns`."""
    source, numbers = shown.finished, page_numbers(genome)
    names = dict.fromkeys(["start", "end", "probes", "mean", "call", *shown.call_columns])
    names |= dict.fromkeys(shown.allele_columns[:1])
    counts, most = source.samples["segments"][shown.rows], MOST_SEGMENTS
    while np.minimum(counts, most).sum() > MOST_SEGMENTS:
        most = most * 9 // 10
    runs = None if genes is None else _GeneRuns(shown, genes)
    tables: list[dict[str, Any]] = []
    for number, (stored, loh) in enumerate(shown.each_sample()):
        segments = stored.copy()
        segments["call"], segments["sample"] = (
            segment_calls(segments, threshold),
            range(len(segments)),
        )
        here = overlapping(segments[numbers[segments["chrom"]] >= 0], shown.region)
        kept = _strongest(here, None if loh is None else loh[here["sample"]], most)
        columns = {"chrom": numbers[kept["chrom"]]} | {name: kept[name] for name in names}
        if loh is not None:
            columns["loh"] = np.where(np.isnan(kept["minor"]), None, loh[kept["sample"]])
            level, band = predicted_log2_and_baf(shown, number, kept)
            columns |= {"predicted_mean": level.round(3), "predicted_baf": band.round(3)}
        tables.append(
            {
                "columns": {name: rounded(values) for name, values in columns.items()},
                "cut": len(kept) < len(here),
                "geneRuns": runs and runs.of(segments, loh, kept["sample"]),
            }
        )
    if cut := sum(table["cut"] for table in tables):
        notes.append(f"{cut:,} samples have only their {most:,} strongest segments here.")
    if runs and (lacking := sum(table["geneRuns"] is None for table in tables)):
        notes.append(f"There was no room for the genes of the last {lacking:,} samples.")
    return tables


def _strongest(segments: Array, loh: Array | None, most: int) -> Array:
    """Calls and LOH come before all else."""
    if len(segments) <= most:
        return segments
    altered = (segments["call"] != 0) | (False if loh is None else loh)
    probes = np.maximum(segments["probes"], 1)
    strength = np.maximum(np.abs(segments["mean"]), 0.05) * np.sqrt(probes)
    return np.asarray(segments[np.sort(np.lexsort([-strength, ~altered])[:most])])


class _GeneRuns:
    """Neighbours share a segment, so runs take far less room than a row for each gene."""

    def __init__(self, shown: Selection, genes: Genes) -> None:
        # `sample` holds each segment's own number, so the finder hands back which it chose.
        columns = (*shown.call_columns, "sample")
        self.finder = SegmentFinder(genes, len(shown.source.probes), columns)
        self.order, self.room = _along_the_genome(genes), MOST_GENE_RUNS

    def of(self, segments: Array, loh: Array | None, kept: Array) -> dict[str, list[int]] | None:
        """Each run's `first` gene, and its `segment` among those kept."""
        if self.room < 0:
            return None
        held = self.finder.of(segments, loh)
        among_kept = np.full(len(segments) + 1, _LEFT_OUT)
        among_kept[kept] = np.arange(len(kept))
        chosen = np.where(held["segments"], among_kept[held["sample"]], _UNMEASURED)[self.order]
        first = np.flatnonzero(np.diff(chosen, prepend=chosen[0] - 1))
        self.room -= len(first)
        if self.room < 0:
            return None
        return {"first": first.tolist(), "segment": chosen[first].tolist()}
