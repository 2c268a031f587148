"""Where a cohort's focal changes are significant."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from streamhaar.analysis.genome_axis import GAIN, LOSS, GenomeAxis
from streamhaar.analysis.peaks import (
    CALL_SIGNS,
    PeakSearch,
    peak_label,
    peak_table,
    search_for_peaks,
)
from streamhaar.analysis.regions import chromosome_indices
from streamhaar.analysis.selection import Selection
from streamhaar.plot.axes import COLUMNS, FONT_SIZE, label_genome, new_axes, plain

if TYPE_CHECKING:
    from streamhaar.result import Result

_LABELLED = 12  # peaks on each side
_ROOM = 10  # with a power, it leaves labels about the same share of a log scale


def peaks(
    result: "Result",
    genes: Any = None,
    *,
    exclude: Any = None,
    q: float = 0.25,
    ax: Axes | None = None,
) -> Axes:
    """q-values along the genome, gains up and losses down, with the arguments of `Result.peaks`."""
    selection = result._computed()
    found = search_for_peaks(selection, genes, exclude, q)
    return draw_peaks(new_axes(ax, 7), selection, found, peak_table(selection, found), q)


def draw_peaks(
    ax: Axes, selection: Selection, found: PeakSearch, table: pd.DataFrame, q: float
) -> Axes:
    genome, probes = GenomeAxis(selection), selection.source.probes
    columns, tallest = genome.columns(COLUMNS), 2.0
    for (call, sign), colour in zip(CALL_SIGNS.items(), (GAIN, LOSS), strict=True):
        by_probe = np.repeat(
            -np.log10(found.recurrences[call].q), np.diff(found.recurrences[call].edges)
        )
        heights = np.nan_to_num(genome.highest(by_probe[genome.window], columns))
        ax.fill_between(columns[:-1], sign * heights, step="post", color=colour, linewidth=0.7)
        ax.axhline(-sign * np.log10(q), color="#777777", linewidth=0.7, linestyle="--")
        tallest, taken = max(tallest, heights.max()), np.empty(0)
        top = table[table["call"] == call].head(_LABELLED)
        numbers = chromosome_indices(probes, top["chrom"].astype(str))
        for peak, x in zip(top.itertuples(), top["summit"] + genome.offsets[numbers], strict=True):
            if (np.abs(taken - x) > (columns[-1] - columns[0]) / 110).all():
                at = min(max(np.searchsorted(columns, x) - 1, 0), len(heights) - 1)
                style: dict[str, Any] = {"ha": "center", "va": "bottom" if sign > 0 else "top"}
                style |= {"rotation": 90, "fontsize": FONT_SIZE, "textcoords": "offset points"}
                ax.annotate(
                    plain(peak_label(peak)), (x, sign * heights[at]), (0, 3 * sign), **style
                )
                taken = np.append(taken, x)
    ax.set_yscale("symlog", linthresh=2)
    ticks = [t for t in (1, 2, 5, 10, 20, 50, 100, 200) if t <= 2 * tallest]
    ticks = [*(-t for t in ticks), 0, *ticks]
    ax.set_yticks(ticks, [f"$10^{{-{abs(t)}}}$" if t else "1" for t in ticks])
    ax.minorticks_off()
    ax.set(
        ylim=(-_ROOM * tallest**1.6, _ROOM * tallest**1.6), ylabel="q (losses below, gains above)"
    )
    label_genome(ax, genome)
    return ax
