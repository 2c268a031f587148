"""The panel below a germline profile: each exon against the normals' range."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from streamhaar.analysis.diagnostics import exon_copies
from streamhaar.analysis.genome_axis import GAIN, LOSS, NEUTRAL, NORMAL_RANGE, GenomeAxis
from streamhaar.analysis.selection import Selection
from streamhaar.plot.axes import legend_above, plain
from streamhaar.stages.source_cohort import CohortLike, find_source_cohort

_MOST_COPIES, _LABELS = 6, 10


def draw_exons(ax: Axes, selection: Selection, cohort: CohortLike | None, name: str) -> None:
    """Evenly spaced, since introns would crowd them out of sight."""
    exons = exon_copies(selection, 0, find_source_cohort(selection.source, cohort))
    seen, low, high, blind, call = (values[selection.window] for values in exons)
    x, seen = np.arange(len(seen)), seen.clip(max=_MOST_COPIES)
    ax.bar(x, high - low, 0.9, low, color=NORMAL_RANGE, label="95% of normals", zorder=1)
    for way, colour in ((0, NEUTRAL), (1, GAIN), (-1, LOSS)):
        for is_blind, fill in ((False, colour), (True, "white")):
            shown = (call == way) & (blind == is_blind)
            ax.plot(x[shown], seen[shown], "o", color=colour, mfc=fill, ms=5)
    if (blind & np.isfinite(seen)).any():
        ax.plot([], [], "o", color=NEUTRAL, mfc="white", ms=5, label="blind")
    if len(masked := x[np.isnan(seen)]):
        ax.plot(masked, 0 * masked - 0.25, "x", color=NEUTRAL, ms=5, label="not measured")
    legend_above(ax)
    ticks = x[:: -(-len(x) // _LABELS)]
    ax.set_xticks(ticks, [f"{base:,}" for base in GenomeAxis(selection).places()[ticks]], size=8)
    ax.yaxis.set_major_locator(MaxNLocator(_MOST_COPIES + 2, integer=True))
    ax.grid(axis="y", color="#EEEEEE")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlim=(-1, len(x)), ylim=(-0.5, np.fmax.reduce(seen, initial=3) + 0.5), axisbelow=True)
    ax.set(xlabel=f"Each bin of {plain(name)}, by its position", ylabel="copies seen")
