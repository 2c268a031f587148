"""What the figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, FuncFormatter

from streamhaar.analysis.genome_axis import CLOUD, PREDICTED, GenomeAxis
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError

COLUMNS = 1600  # about a figure's width in pixels
FONT_SIZE = 8
_MOST_POINTS = 30_000
_MOST_IN_A_COLUMN = 60  # marks; more only fill it

Limits = tuple[float, float]


def new_axes(ax: Axes | None, height: float) -> Axes:
    return ax or plt.subplots(figsize=(12, height), layout="constrained")[1]


def panels(
    given: Axes | Sequence[Axes] | None, count: int, height: float, **layout: Any
) -> list[Axes]:
    if given is None:
        size = (12, height)
        grid = plt.subplots(count, squeeze=False, figsize=size, layout="constrained", **layout)[1]
        return list(grid[:, 0])
    axes = list(np.ravel(np.asarray(given, object)))
    if len(axes) != count:
        raise InputError(f"this figure has {count} panels; give ax as many axes, not {len(axes)}")
    return axes


def text_width(text: str) -> float:
    """In points, with room to tell it from its neighbour."""
    font = FontProperties(size=FONT_SIZE)
    return text_to_path.get_text_width_height_descent(text, font, False)[0] + 2.5


class _NamesThatFit(Formatter):
    """Chooses when drawn, so at any size. Where two would touch, the longer chromosome's stays."""

    def __init__(self, ax: Axes, names: list[str], lengths: Array) -> None:
        self.ax, self.names, self.order = ax, names, np.argsort(-lengths, kind="stable")
        self.places, self.widths = ax.get_xticks(), np.array([text_width(name) for name in names])

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        pixels = self.ax.transData.transform(np.column_stack([self.places, 0 * self.places]))
        points, kept = pixels[:, 0] * 72 / self.ax.figure.dpi, np.zeros(len(self.names), bool)
        for i in self.order:
            room = np.abs(points - points[i]) - (self.widths + self.widths[i]) / 2
            kept[i] = (room[kept] >= 0).all()
        labels = {self.places[i]: plain(self.names[i]) for i in np.flatnonzero(kept)}
        return [labels.get(value, "") for value in values]


def plain(text: Any) -> str:
    """Matplotlib would read a name's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def label_genome(ax: Axes, genome: GenomeAxis) -> None:
    ax.set_xlim(genome.edges[0], genome.edges[-1])
    ax.spines[["top", "right"]].set_visible(False)
    if middles := list(genome.centromeres().values()):
        style: dict[str, Any] = {"linewidth": 0.6, "linestyles": ":", "label": "_centromeres"}
        ax.vlines(middles, 0, 1, "#999999", transform=ax.get_xaxis_transform(), **style)
    if len(genome.names) == 1:
        ax.xaxis.set_major_formatter(FuncFormatter(lambda base, _: f"{base / 1e6:.8g}"))
        ax.set_xlabel(f"{plain(genome.names[0])} (Mb)")
        return
    widths = np.diff(genome.edges)
    wide = widths > widths.sum() / 400
    names = [name.removeprefix("chr") for name in np.array(genome.names)[wide]]
    ax.set_xticks(((genome.edges[1:] + genome.edges[:-1]) / 2)[wide])
    ax.xaxis.set_major_formatter(_NamesThatFit(ax, names, widths[wide]))
    ax.tick_params(axis="x", length=0, labelsize=FONT_SIZE)
    borders = genome.edges[1:-1][wide[1:] | wide[:-1]]
    ax.vlines(borders, 0, 1, "#999999", transform=ax.get_xaxis_transform(), linewidth=0.4)


def draw_cloud(ax: Axes, genome: GenomeAxis, places: Array, values: Array, ink: float = 1) -> None:
    """Translucent marks, so that crowding shows. A crowded column keeps some, and its extremes."""
    places, values = places[np.isfinite(values)], values[np.isfinite(values)]
    edges = genome.columns(COLUMNS)
    column = np.searchsorted(edges[1:-1], places, "right")
    crowds = np.bincount(column, minlength=COLUMNS)
    rank = np.arange(len(places)) - (crowds.cumsum() - crowds)[column]
    kept = rank * _MOST_IN_A_COLUMN % crowds[column] < _MOST_IN_A_COLUMN
    if not kept.all():
        for extreme in genome.envelope(places, values, COLUMNS):
            found = np.flatnonzero(values == extreme[column])
            kept[found[np.unique(column[found], return_index=True)[1]]] = True
    crowd = max(crowds[column[kept]].clip(max=_MOST_IN_A_COLUMN).sum() / max(kept.sum(), 1), 1)
    style: dict[str, Any] = {"ms": max(5 / crowd**0.25, 2.4), "alpha": ink * 0.8 / crowd**0.35}
    ax.plot(places[kept], values[kept], ".", color=CLOUD, mew=0, rasterized=True, zorder=1, **style)


def draw_curve(ax: Axes, genome: GenomeAxis, values: Array, colour: str) -> None:
    """Through each value, or where they are too many, over each column's whole range."""
    places = genome.places()
    if len(values) <= _MOST_POINTS:
        ax.plot(places, values, color=colour, lw=0.7, zorder=1)
        return
    low, high = genome.envelope(places, values, COLUMNS)
    ax.fill_between(
        genome.columns(COLUMNS)[:-1], low, high, step="post", color=colour, linewidth=0.3, zorder=1
    )


def draw_segments(
    ax: Axes, genome: GenomeAxis, segments: Array, heights: Array, **style: Any
) -> None:
    x = np.column_stack([*genome.spans(segments), np.full(len(segments), np.nan)]).ravel()
    # Projecting caps keep a segment that is narrower than a pixel in sight.
    style = {"solid_capstyle": "projecting"} | style
    ax.plot(x, np.repeat(heights, 3), snap=False, **style)


def draw_predicted(ax: Axes, genome: GenomeAxis, segments: Array, *heights: Array) -> None:
    """A stripe, inside which the segment's own line lies if the fit is good."""
    if np.isfinite(heights).any():
        style = {"color": PREDICTED, "lw": 7, "alpha": 0.55, "solid_capstyle": "butt"}
        each, label = np.tile(segments, len(heights)), "predicted by the fit"
        draw_segments(ax, genome, each, np.concatenate(heights), label=label, zorder=1.8, **style)


def legend_above(ax: Axes) -> None:
    tight: dict[str, Any] = {"borderpad": 0, "handlelength": 1.2, "columnspacing": 1.2}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, fontsize=9, **tight)
