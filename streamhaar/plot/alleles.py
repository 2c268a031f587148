"""The panels below a profile: B-allele fractions, and whole copies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analysis.axis import NEUTRAL, PROBES, Genome
from ..analysis.selection import Selection
from ..method.records import Array
from ..stages.inputs import CohortLike, input_of, read_sample, rows_in
from .axes import draw_segments, legend_above

_MAJOR, _MINOR = "#E69F00", "#009E73"  # Okabe and Ito's, and not those of gain and loss
_MOST_SITES = 100_000  # more only fill the panel
_EDGE = 0.45  # from the middle; most homozygous sites lie beyond
_MOST_COPIES = 8  # an amplicon's hundred would flatten all else
_APART = 0.12  # copies, so that equal alleles do not hide each other


def draw_baf(ax: Axes, selection: Selection, cohort: CohortLike | None) -> None:
    """The sites, and each segment's two mirrored bands."""
    genome, source = Genome(selection), input_of(selection.source, cohort)
    tracks = read_sample(source, rows_in(source, selection.names)[0], genome.window)
    baf = np.ravel(tracks.get("baf", np.empty(0)))
    places, offset = genome.places(), np.abs(baf - 0.5)
    # Thinned apart, since in a pileup few sites lie between the edges, and those are what matters.
    for sites in map(np.flatnonzero, (offset > _EDGE, offset <= _EDGE)):
        shown = sites[:: len(sites) // _MOST_SITES + 1]
        size = float(np.clip(250 / np.sqrt(len(shown) + 1), 1.5, 4))
        ax.plot(places[shown], baf[shown], ".", color=PROBES, ms=size, mew=0, rasterized=True)
    segments = np.concatenate(list(selection.batches()))
    for band in (segments["baf"], 1 - segments["baf"]):
        draw_segments(ax, genome, segments, band, color=NEUTRAL, lw=2)
    ax.set(ylim=(-0.04, 1.04), yticks=[0, 0.5, 1], ylabel="B-allele fraction")


def draw_copies(ax: Axes, selection: Selection, cohort: CohortLike | None) -> None:
    """Major and minor copies, or else the total. They are pale where only some cells have them."""
    genome, segments = Genome(selection), np.concatenate(list(selection.batches()))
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
    ax.set_title(fit_of(selection), loc="left", size="medium")


def fit_of(selection: Selection) -> str:
    purity, ploidy = (selection.source.facts[n][selection.rows[0]] for n in ("purity", "ploidy"))
    return "purity unknown" if np.isnan(purity) else f"purity {purity:.2f}, ploidy {ploidy:.2f}"
