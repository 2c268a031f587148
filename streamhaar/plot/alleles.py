"""The panels below a profile: B-allele fractions, and whole copies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from streamhaar.analysis.diagnostics import informative_sites, predicted_log2_and_baf
from streamhaar.analysis.genome_axis import NEUTRAL, GenomeAxis
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar.plot.axes import draw_cloud, draw_predicted, draw_segments, legend_above
from streamhaar.stages.source_cohort import (
    CohortLike,
    find_sample_rows,
    find_source_cohort,
    read_sample,
)

_MAJOR, _MINOR = "#E69F00", "#009E73"  # Okabe and Ito's, and not those of gain and loss
_MOST_COPIES = 8  # an amplicon's hundred would flatten all else
_APART = 0.12  # copies, so that equal alleles do not hide each other


def draw_baf(ax: Axes, selection: Selection, cohort: CohortLike | None) -> None:
    """The sites, and each segment's two mirrored bands, as seen and as its copies predict."""
    genome, source = GenomeAxis(selection), find_source_cohort(selection.source, cohort)
    tracks = read_sample(source, find_sample_rows(source, selection.names)[0], genome.window)
    if "baf" in tracks:
        places, baf = genome.places(), np.ravel(tracks["baf"])
        for sites, ink in zip(informative_sites(tracks), (0.5, 1), strict=True):
            draw_cloud(ax, genome, places[sites], baf[sites], ink)
    segments = np.concatenate(list(selection.batches()))
    for band, label in ((segments["baf"], "seen"), (1 - segments["baf"], None)):
        draw_segments(ax, genome, segments, band, color=NEUTRAL, lw=1.5, label=label)
    band = predicted_log2_and_baf(selection, 0, segments)[1]
    draw_predicted(ax, genome, segments, band, 1 - band)
    legend_above(ax)
    ax.set(ylim=(-0.04, 1.04), yticks=[0, 0.5, 1], ylabel="B-allele fraction")


def draw_copies(ax: Axes, selection: Selection, cohort: CohortLike | None) -> None:
    """Major and minor copies, or else the total. They are pale where only some cells have them."""
    genome, segments = GenomeAxis(selection), np.concatenate(list(selection.batches()))
    total = np.where(np.isnan(segments["minor"]), segments["copies"], np.nan)
    lines: list[tuple[str, Array, float, str]] = [
        ("major", segments["major"], _APART, _MAJOR),
        ("minor", segments["minor"], -_APART, _MINOR),
        ("total", total, 0, NEUTRAL),
    ]
    subclonal, top = segments["fraction"] < 1, 3.0
    for label, copies, shift, colour in lines:
        if np.isfinite(copies).any():
            heights = copies.clip(max=_MOST_COPIES) + shift
            top = max(top, np.nanmax(heights) - shift)
            style: dict[str, Any] = {"color": colour, "lw": 3}
            draw_segments(
                ax, genome, segments[~subclonal], heights[~subclonal], label=label, **style
            )
            draw_segments(ax, genome, segments[subclonal], heights[subclonal], alpha=0.35, **style)
    if subclonal.any():
        ax.plot([], [], color=NEUTRAL, alpha=0.25, lw=3, label="in some cells")
    if ax.get_legend_handles_labels()[0]:
        legend_above(ax)
    ax.yaxis.set_major_locator(MaxNLocator(_MOST_COPIES + 1, integer=True))
    ax.yaxis.set_major_formatter(lambda n, _: f"{n:.0f}" + "+" * int(n == _MOST_COPIES))
    ax.grid(axis="y", color="#EEEEEE")
    ax.set(ylim=(-0.5, top + 0.5), ylabel="copies", axisbelow=True)
