"""Figures of many samples."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from streamhaar.analysis.frequency import call_frequencies as frequencies
from streamhaar.analysis.frequency import each_group, sample_groups
from streamhaar.analysis.gene_labels import select_region_or_gene
from streamhaar.analysis.genome_axis import FLAGGED, GAIN, LOSS, GenomeAxis
from streamhaar.analysis.quality import qc_flags
from streamhaar.method.records import Array
from streamhaar.plot.axes import (
    COLUMNS,
    Limits,
    label_genome,
    legend_above,
    new_axes,
    panels,
    plain,
)

if TYPE_CHECKING:
    from streamhaar.result import Result

_ROWS, _NAMED_ROWS = 400, 50


def heatmap_height(samples: int) -> float:
    return min(2 + 0.15 * samples, 7)


def heatmap(
    result: "Result",
    region: str | None = None,
    *,
    limit: float = 1.0,
    ax: Axes | None = None,
    by: Any = None,
) -> Axes:
    """Samples by genome, coloured by segment mean up to `limit`.

    A cell shows its strongest segment. Beyond 400 samples, neighbouring rows are averaged.
    `by`, as for `Result.frequency`, sorts the samples into groups.
    """
    selection = select_region_or_gene(result._computed(), region)
    genome, samples = GenomeAxis(selection), len(selection.rows)
    groups, labels = sample_groups(selection, by)
    groups = np.where(groups < 0, len(labels), groups)
    order = np.argsort(groups, kind="stable")
    ax = new_axes(ax, heatmap_height(samples))
    colours = LinearSegmentedColormap.from_list("copies", [LOSS, "white", GAIN]).with_extremes(
        bad="#DDDDDD"
    )
    # No more cells than pixels, or some would vanish.
    cells = genome.heat(
        selection, _ROWS, int(ax.get_window_extent().width * 0.9), np.argsort(order)
    )
    extent = (genome.edges[0], genome.edges[-1], samples, 0)
    scale = Normalize(-limit, limit)
    image = ax.imshow(cells, colours, scale, extent=extent, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="log2 ratio", fraction=0.02, pad=0.01, extend="both")
    if samples <= _NAMED_ROWS:
        ax.set_yticks(
            np.arange(samples) + 0.5,
            [plain(name[:30]) for name in selection.names[order]],
            fontsize=8,
        )
    else:
        ax.set_ylabel("sample")
    if len(doubted := np.flatnonzero(qc_flags(selection)[order] != "")):
        style: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "clip_on": False}
        ax.plot(0 * doubted, doubted + 0.5, ">", color=FLAGGED, label="in doubt", **style)
        legend_above(ax)
    if by is not None:
        _mark_groups(ax, np.bincount(groups), [*labels, "unknown"], samples <= _NAMED_ROWS)
    label_genome(ax, genome)
    return ax


def _mark_groups(ax: Axes, sizes: Array, labels: list[Any], has_names: bool) -> None:
    ends, names = sizes.cumsum(), [plain(str(label)[:30]) for label in labels[: len(sizes)]]
    for end in ends[:-1]:
        ax.axhline(end, color="black", linewidth=0.8)
    side = ax.secondary_yaxis("right") if has_names else ax
    side.set_yticks(ends - sizes / 2, names, fontsize=8)
    side.set_ylabel("")


def frequency(
    result: "Result",
    region: str | None = None,
    *,
    by: Any = None,
    threshold: float | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    ylim: Limits | None = None,
) -> Figure:
    """The share of samples with a gain, upward, and a loss, downward: a panel for each group.

    `by` and `threshold` are those of `Result.frequency`. `ax` has an axes for each group, and
    `ylim` is in percent, such as `(-100, 100)`.
    """
    selection = select_region_or_gene(result._computed(), region)
    shares, genome = frequencies(selection, by, threshold), GenomeAxis(selection)
    groups = each_group(shares)
    axes = panels(ax, len(groups), 0.8 + 2 * len(groups), sharey=True)
    edges = np.union1d(genome.columns(COLUMNS), genome.edges)  # no column is in two chromosomes
    for ax, group in zip(axes, groups, strict=True):
        for name, sign, colour in (("gain", 100, GAIN), ("loss", -100, LOSS)):
            heights = np.repeat(sign * genome.highest(group[name].values, edges), 2)
            x, drawn = np.repeat(edges, 2)[1:-1], (np.abs(heights) > 0).tolist()
            ax.fill_between(x, heights, where=drawn, color=colour, lw=0.3, label=name)
        ax.axhline(0, color="#999999", linewidth=0.4)
        if ylim is not None:
            ax.set_ylim(ylim)
        title = f"{plain(group['group'].item())}: " if by is not None else ""
        ax.set_title(f"{title}{group['samples'].item():,} samples", loc="left")
        ax.set_ylabel("% of samples")
        ax.yaxis.set_major_formatter(lambda share, _: f"{abs(share):g}")
        label_genome(ax, genome)
    legend_above(axes[0])
    return cast(Figure, axes[0].figure)
