"""Figures of many samples."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ..analysis.axis import GAIN, LOSS, Genome
from .axes import COLUMNS, label_genome, new_axes, plain

if TYPE_CHECKING:
    from ..result import Result

_ROWS, _NAMED_ROWS = 400, 50


def heatmap(
    result: "Result", region: str | None = None, *, limit: float = 1.0, ax: Axes | None = None
) -> Axes:
    """Samples by genome, coloured by segment mean up to `limit`.

    A cell shows its strongest segment. Beyond 400 samples, neighbouring rows are averaged.
    """
    selection = result._computed().narrowed(region=region)
    genome, samples = Genome(selection), len(selection.rows)
    ax = new_axes(ax, min(2 + 0.15 * samples, 7))
    colours = LinearSegmentedColormap.from_list("copies", [LOSS, "white", GAIN]).with_extremes(
        bad="#DDDDDD"
    )
    # No more cells than pixels, or some would vanish.
    cells = genome.heat(selection, _ROWS, int(ax.get_window_extent().width * 0.9))
    extent = (genome.edges[0], genome.edges[-1], samples, 0)
    scale = Normalize(-limit, limit)
    image = ax.imshow(cells, colours, scale, extent=extent, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="log2 ratio", fraction=0.02, pad=0.01, extend="both")
    if samples <= _NAMED_ROWS:
        ax.set_yticks(
            np.arange(samples) + 0.5, [plain(name[:30]) for name in selection.names], fontsize=8
        )
    else:
        ax.set_ylabel("sample")
    label_genome(ax, genome)
    return ax


def frequency(
    result: "Result", region: str | None = None, *, by: Any = None, threshold: float | None = None
) -> Figure:
    """The share of samples with a gain, upward, and a loss, downward: a panel for each group.

    `by` and `threshold` are those of `Result.frequency`.
    """
    result._computed()  # so that it keeps its segments
    result = result.select(region=region)
    shares, genome = result.frequency(by, threshold=threshold), Genome(result._selection)
    groups = (
        [shares] if by is None else [shares.isel(group=i) for i in range(shares.sizes["group"])]
    )
    size = (12, 0.8 + 2 * len(groups))
    figure, grid = plt.subplots(
        len(groups), sharey=True, squeeze=False, figsize=size, layout="constrained"
    )
    places, x = genome.places(), genome.columns(COLUMNS)[:-1]
    for ax, group in zip(grid[:, 0], groups, strict=True):
        for name, sign, colour in (("gain", 100, GAIN), ("loss", -100, LOSS)):
            highest = genome.envelope(places, group[name].values, COLUMNS)[1]
            known = ~np.isnan(highest)
            heights = sign * highest[known]
            ax.fill_between(x[known], heights, step="post", color=colour, lw=0.3, label=name)
        title = f"{plain(group['group'].item())}: " if by is not None else ""
        ax.set_title(f"{title}{group['samples'].item():,} samples", loc="left")
        ax.set_ylabel("% of samples")
        ax.yaxis.set_major_formatter(lambda share, _: f"{abs(share):g}")
        label_genome(ax, genome)
    grid[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return figure
