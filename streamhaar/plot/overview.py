"""The figure that the command line draws."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from streamhaar.analysis.frequency import sample_groups
from streamhaar.plot.cohorts import frequency, heatmap, heatmap_height
from streamhaar.plot.samples import draw_panels, one_sample

if TYPE_CHECKING:
    from streamhaar.result import Result

_MOST_PANELS = 8  # more groups share one panel of frequencies


def draw_overview(
    figure: Figure, result: "Result", region: str | None, by: str | None = None
) -> None:
    """One sample's profile; or the heat map of several, below their frequencies if called."""
    if len(result.samples) == 1:
        figure.set_size_inches(12, 3.6)
        draw_panels(figure, one_sample(result, None, region), region, None)
        return
    groups = len(sample_groups(result._selection, by)[1]) if result.call_settings else 0
    if groups > _MOST_PANELS:
        groups, panels_by = 1, None
    else:
        panels_by = by
    heights = [2.2] * groups + [heatmap_height(len(result.samples))]
    figure.set_size_inches(12, sum(heights))
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if groups:
        frequency(result, region, by=panels_by, ax=list(axes[:-1]))
        for ax in axes[1:-1]:
            ax.sharey(axes[0])
        axes[0].autoscale(axis="y")
    heatmap(result, region, ax=axes[-1], by=by)
