"""The figure that the command line draws."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from .cohorts import frequency, heatmap, heatmap_height
from .samples import draw_panels, one_sample

if TYPE_CHECKING:
    from ..result import Result


def draw_overview(figure: Figure, result: "Result", region: str | None) -> None:
    """One sample's profile; or the heat map of several, below their frequencies if called."""
    if len(result.samples) == 1:
        figure.set_size_inches(12, 3.6)
        draw_panels(figure, one_sample(result, None, region), None)
        return
    heights = [2.2] * bool(result.call_settings) + [heatmap_height(len(result.samples))]
    figure.set_size_inches(12, sum(heights))
    axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if result.call_settings:
        frequency(result, region, ax=axes[0])
    heatmap(result, region, ax=axes[-1])
