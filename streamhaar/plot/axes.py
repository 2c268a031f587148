"""What the figures share."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from ..analysis.axis import Genome
from ..method.records import Array

COLUMNS = 1600  # about a figure's width in pixels
_MOST_POINTS = 30_000


def new_axes(ax: Axes | None, height: float) -> Axes:
    return ax or plt.subplots(figsize=(12, height), layout="constrained")[1]


def plain(text: Any) -> str:
    """Matplotlib would read a name's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def label_genome(ax: Axes, genome: Genome) -> None:
    ax.set_xlim(genome.edges[0], genome.edges[-1])
    ax.spines[["top", "right"]].set_visible(False)
    if len(genome.names) == 1:
        ax.xaxis.set_major_formatter(FuncFormatter(lambda base, _: f"{base / 1e6:.8g}"))
        ax.set_xlabel(f"{plain(genome.names[0])} (Mb)")
        return
    wide = np.diff(genome.edges) > (genome.edges[-1] - genome.edges[0]) / 120
    labels = [plain(name.removeprefix("chr")) for name in np.array(genome.names)[wide]]
    ax.set_xticks(((genome.edges[1:] + genome.edges[:-1]) / 2)[wide], labels, fontsize=8)
    ax.tick_params(axis="x", length=0)
    borders = genome.edges[1:-1][wide[1:] | wide[:-1]]
    ax.vlines(borders, 0, 1, "#999999", transform=ax.get_xaxis_transform(), linewidth=0.4)


def draw_values(ax: Axes, genome: Genome, values: Array, colour: str, joined: bool = False) -> None:
    """Each value, or where they are too many, each column's whole range."""
    places = genome.places()
    if len(values) <= _MOST_POINTS:
        ax.plot(places, values, "-" if joined else ".", color=colour, ms=3, lw=0.7, zorder=1)
        return
    low, high = genome.envelope(places, values, COLUMNS)
    ax.fill_between(
        genome.columns(COLUMNS)[:-1], low, high, step="post", color=colour, linewidth=0.3, zorder=1
    )
