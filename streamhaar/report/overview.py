"""What the samples share: frequencies, peaks, arms, and which are alike."""

from typing import Any

import numpy as np
import pandas as pd

from streamhaar.analysis.arms import arm_table
from streamhaar.analysis.frequency import call_frequencies
from streamhaar.analysis.genome_axis import GenomeAxis
from streamhaar.analysis.peaks import find_peaks, leading_genes, peak_label
from streamhaar.analysis.selection import Selection
from streamhaar.report.packing import grouped, page_numbers, plain, rounded, short
from streamhaar_storage.errors import InputError

MOST_STEPS, MOST_PEAKS = 20_000, 200
FEWEST_FOR_PEAKS = 10  # among fewer samples, little can recur beyond chance
_LONGEST_LIST = 1000  # characters, of a peak's genes or carriers
_BINS = 500  # of about 6 Mb in a human: arms decide which samples are alike


def frequency_steps(
    selection: Selection, genome: GenomeAxis, threshold: float | None, notes: list[str]
) -> dict[str, list[Any]]:
    """Runs of probes with equal shares. Where there are too many, the highest of a few."""
    shares, window = call_frequencies(selection, None, threshold), genome.window
    gain, loss = shares["gain"].values, shares["loss"].values
    if not len(gain):
        return {"chrom": []}
    changes = np.flatnonzero((np.diff(gain, prepend=-1) != 0) | (np.diff(loss, prepend=-1) != 0))
    if len(changes) > MOST_STEPS:
        notes.append(
            f"The frequencies change at {len(changes):,} places. Each step drawn is the highest "
            f"of {-(-len(changes) // MOST_STEPS)} in a row."
        )
    first = grouped(genome, changes, MOST_STEPS)
    edges = window.start + np.append(first, len(gain))
    chrom, start, end = genome.probes.locate(np.zeros(len(first)), edges[:-1], edges[1:])
    steps = {"chrom": page_numbers(genome)[chrom], "start": start, "end": end}
    steps |= {"gain": np.maximum.reduceat(gain, first), "loss": np.maximum.reduceat(loss, first)}
    return {name: rounded(values[steps["chrom"] >= 0]) for name, values in steps.items()}


def peak_rows(
    selection: Selection,
    genome: GenomeAxis,
    regions: Any,
    found: pd.DataFrame | None,
    notes: list[str],
) -> dict[str, list[Any]] | None:
    """None if they were not sought."""
    if len(selection.rows) < FEWEST_FOR_PEAKS:
        notes.append(f"Peaks are sought only in {FEWEST_FOR_PEAKS} samples or more.")
        return None
    try:
        table = find_peaks(selection, genes=regions) if found is None else found
    except InputError as error:
        notes.append(f"Peaks were not sought: {short(str(error), _LONGEST_LIST)}.")
        return None
    table = _on_the_page(table.assign(name=table["chrom"]), genome).sort_values(
        ["q", "score"], ascending=[True, False]
    )
    if len(table) > MOST_PEAKS:
        notes.append(f"Only the {MOST_PEAKS} most significant of {len(table):,} peaks are here.")
    table = table.head(MOST_PEAKS)
    named = table.assign(chrom=table["name"])
    lists = {name: table[name].fillna("").tolist() for name in ("genes", "carriers")}
    if any(len(text) > _LONGEST_LIST for texts in lists.values() for text in texts):
        notes.append("Long lists of a peak's genes or carriers end in …; streamhaar peaks has all.")
    columns = ("call", "chrom", "start", "end", "summit", "band", "score", "samples", "distance")
    return (
        {name: plain(table[name]) for name in columns}
        | {"label": [short(peak_label(peak)) for peak in named.itertuples()]}
        | {"gene": [short([*leading_genes(peak), ""][0]) for peak in named.itertuples()]}
        | {"q": [float(f"{q:.3g}") for q in table["q"]]}
        | {name: [short(text, _LONGEST_LIST) for text in texts] for name, texts in lists.items()}
    )


def arm_rows(selection: Selection, genome: GenomeAxis) -> dict[str, list[Any]] | None:
    if not genome.probes.genome or len(selection.rows) < 2 or selection.region is not None:
        return None
    table = _on_the_page(arm_table(selection, None), genome)
    return {name: plain(values) for name, values in table.items()}


def _on_the_page(table: pd.DataFrame, genome: GenomeAxis) -> pd.DataFrame:
    """The rows on the page's chromosomes, with `chrom` as the page numbers them."""
    numbers = dict(zip(genome.probes.names.tolist(), page_numbers(genome).tolist(), strict=True))
    table = table.assign(chrom=[numbers[name] for name in table["chrom"]])
    return table[table["chrom"] >= 0]


def similar_order(shown: Selection, genome: GenomeAxis) -> list[int]:
    """The leaves of Ward's tree. X and Y are left out, or it would sort by sex."""
    if (count := len(shown.rows)) < 3:
        return list(range(count))
    from scipy.cluster.hierarchy import leaves_list, linkage

    means = np.nan_to_num(genome.heat(shown, count, _BINS)).clip(-1, 1)
    under = genome.numbers[np.searchsorted(genome.edges, genome.columns(_BINS)[:-1], "right") - 1]
    autosomal = ~np.isin(under, list(genome.probes.sex_chromosomes.values()))
    tree = linkage(means[:, autosomal] if autosomal.any() else means, "ward")
    return list(leaves_list(tree).tolist())
