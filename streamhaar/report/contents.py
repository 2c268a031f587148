"""What goes into a report. Every part has a ceiling, and the page says what was left out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from streamhaar.analysis.gene_probes import Genes
from streamhaar.analysis.genome_axis import (
    AMPLIFIED,
    CLOUD,
    DEEPLY_LOST,
    FLAGGED,
    GAIN,
    LOSS,
    NEUTRAL,
    NORMAL_RANGE,
    PREDICTED,
    PROBES,
    GenomeAxis,
)
from streamhaar.analysis.quality import qc_flags, quality_table
from streamhaar.analysis.scores import known_scores
from streamhaar.analysis.selection import Selection
from streamhaar.execution.sources import ComputedSegments
from streamhaar.execution.work import task
from streamhaar.method.records import Array
from streamhaar.method.segment_filters import MIN_SUPPORTING_PROBES
from streamhaar.report.exons import exon_drawings
from streamhaar.report.overview import arm_rows, frequency_steps, peak_rows, similar_order
from streamhaar.report.packing import page_numbers, plain, short
from streamhaar.report.segments import gene_list, listed_genes, segment_tables
from streamhaar.report.signal import probe_drawings
from streamhaar.report.summary import has_signal, summary
from streamhaar.stages.source_cohort import CohortLike
from streamhaar_storage.model.regions import Region
from streamhaar_storage.stores.annotations import annotation_values
from streamhaar_storage.stores.results import SegmentBlock
from streamhaar_storage.tasks import Job, run_jobs

MOST_SAMPLES = 1000
MOST_ANNOTATIONS = 20
_UNCALLED_THRESHOLD = 0.2
_LONGEST_DOUBT = 600  # characters
_SCORES = ("doubled", "hrd", "aneuploidy")
_FACTS = ("segments", "altered", "sex", "purity", "ploidy", "loh", *_SCORES, "note", "outlier")


def contents(
    selection: Selection, cohort: CohortLike | None, regions: Any, peaks: pd.DataFrame | None = None
) -> dict[str, Any]:
    threshold = None if selection.is_called else _UNCALLED_THRESHOLD
    genome, table = GenomeAxis(selection), quality_table(selection, threshold)
    scores = known_scores(selection)
    table = table.assign(**{name: scores[name].to_numpy() for name in _SCORES if name in scores})
    notes: list[str] = []  # each part adds what it leaves out
    if threshold:
        notes.append(
            f"This result has no calls, so a gain or loss here is a mean beyond {threshold}."
        )
    concern = 2 * (qc_flags(selection) != "") + table["outlier"].to_numpy()
    listed = _listed(concern, notes)
    shown, facts = replace(selection, rows=selection.rows[listed]), table.iloc[listed]
    genes = listed_genes(selection, genome, regions, notes)
    ranked = np.argsort(-concern[listed], kind="stable")
    similar, segments, left_out = _on_a_worker(shown, genes, threshold)
    return {
        "summary": summary(selection, table),
        "sampleCount": len(selection.rows),
        "span": genome.edges[[0, -1]].tolist(),
        "chromosomes": _chromosomes(genome, notes),
        "colours": {"gain": GAIN, "loss": LOSS, "neutral": NEUTRAL, "probes": PROBES}
        | {"amplified": AMPLIFIED, "deeplyLost": DEEPLY_LOST}
        | {"cloud": CLOUD, "predicted": PREDICTED, "doubted": FLAGGED, "normalRange": NORMAL_RANGE},
        "fewestProbes": MIN_SUPPORTING_PROBES,
        "ySpan": genome.y_span(),
        "frequency": frequency_steps(selection, genome, threshold, notes),
        "peaks": peak_rows(selection, genome, regions, peaks, notes),
        "arms": arm_rows(selection, genome),
        "samples": _facts(facts, has_signal(selection)) | _doubts(shown),
        "annotations": _annotations(shown, notes),
        "similar": similar,
        "genes": gene_list(genes, genome),
        "segments": segments,
        "signal": probe_drawings(shown, genome, ranked, cohort, notes),
        "exons": exon_drawings(shown, genome, cohort, notes),
        "notes": notes + left_out,
    }


def _on_a_worker(shown: Selection, genes: Genes | None, threshold: float | None) -> Any:
    """The listed samples' segments are gathered there, and only what the page holds comes back."""
    source = shown.finished
    blocks = [job.task for _, job in source.jobs(shown.rows, running=True)]
    about = ComputedSegments.like(
        source, shown.rows, SegmentBlock(source.samples[shown.rows], None)
    )
    about.cohort, about.probe_variables = None, {}
    constants = {"about": about, "region": shown.region, "genes": genes, "threshold": threshold}
    job = Job(task(_listed_segments, blocks, **constants), 1)
    (answer,) = run_jobs([job], 1, "Listing segments", "page")
    return answer


def _listed_segments(
    blocks: list[SegmentBlock],
    about: ComputedSegments,
    region: Region | None,
    genes: Genes | None,
    threshold: float | None,
) -> tuple[list[int], list[dict[str, Any]], list[str]]:
    shown = replace(Selection.of(about), region=region).holding(SegmentBlock.join(blocks))
    genome, notes = GenomeAxis(shown), list[str]()
    tables = segment_tables(shown, genome, genes, threshold, notes)
    return similar_order(shown, genome), tables, notes


def _listed(concern: Array, notes: list[str]) -> Array:
    """Samples of concern take half at most, so that the heat map still stands for the cohort."""
    if len(concern) <= MOST_SAMPLES:
        return np.arange(len(concern))
    notes.append(
        f"The heat map, profiles, tables and search have {MOST_SAMPLES:,} of {len(concern):,} "
        "samples: those in doubt, outliers, and others evenly spread. The frequencies and peaks "
        "count all."
    )
    flagged = np.argsort(-concern, kind="stable")[: min((concern > 0).sum(), MOST_SAMPLES // 2)]
    others = np.delete(np.arange(len(concern)), flagged)
    spread = np.linspace(0, len(others) - 1, MOST_SAMPLES - len(flagged)).astype(int)
    return np.union1d(flagged, others[spread])


def _chromosomes(genome: GenomeAxis, notes: list[str]) -> dict[str, Any]:
    """`from` and `to` are places on the axis; a base lies at `offset` more than itself."""
    kept = np.flatnonzero(page_numbers(genome)[genome.numbers] >= 0)
    if len(kept) < len(genome.names):
        notes.append(f"Only the {len(kept):,} longest of {len(genome.names):,} contigs are here.")
    centromeres, standard = genome.centromeres(), genome.probes.standard_names
    return {
        "name": [short(genome.names[i]) for i in kept],
        "alias": [short(standard[genome.numbers[i]]) for i in kept],
        "centromere": [centromeres.get(i) for i in kept.tolist()],
        "from": genome.edges[kept].tolist(),
        "to": genome.edges[kept + 1].tolist(),
        "offset": genome.offsets[genome.numbers[kept]].tolist(),
    }


def _facts(table: pd.DataFrame, with_signal: bool) -> dict[str, list[Any]]:
    """The columns that some sample has."""
    names = ("noise", "missing", *_FACTS) if with_signal else _FACTS
    columns = {name: plain(table[name]) for name in names if name in table}
    known = {name: got for name, got in columns.items() if set(got) - {None, "unknown"}}
    return {"sample": [short(name) for name in table.index]} | known


def _doubts(shown: Selection) -> dict[str, list[str | None]]:
    texts = [short(text, _LONGEST_DOUBT) or None for text in qc_flags(shown)]
    return {"doubt": texts} if any(texts) else {}


def _annotations(shown: Selection, notes: list[str]) -> list[dict[str, Any]]:
    known = list(shown.source.annotations.items())
    if len(known) > MOST_ANNOTATIONS:
        notes.append(f"Only the first {MOST_ANNOTATIONS} of {len(known):,} annotations are here.")
    return [
        {"name": short(str(name)), "values": plain(_values(stored, shown.rows))}
        for name, stored in known[:MOST_ANNOTATIONS]
    ]


def _values(stored: Any, rows: Array) -> pd.Series:
    values = pd.Series(annotation_values(stored)[rows])
    return values.astype(object).where(values.notna(), None)
