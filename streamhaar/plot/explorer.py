"""A notebook control that segments one sample again whenever its settings are changed."""

import io
from dataclasses import replace
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from streamhaar.analysis.selection import Selection
from streamhaar.method.settings import METHODS, Settings
from streamhaar.plot.axes import FIGURE_WIDTH
from streamhaar.plot.samples import PROFILE_HEIGHT, draw_sample
from streamhaar.stages.segment.plan import LazySegments
from streamhaar.stages.segment.whole_samples import has_bin_variances
from streamhaar.stages.source_cohort import read_sample
from streamhaar_storage.errors import InputError
from streamhaar_storage.model.cohort import Cohort, check_cohort
from streamhaar_storage.model.tracks import Track

_TUNABLE_SETTINGS = ("q", "levels", "penalty")


def explore(cohort: xr.Dataset, sample: str | None = None, region: str = "") -> Any:
    """Make an interactive profile, for trying segmentation settings in a notebook.

    It has controls for the sample, region, method, q, levels and penalty.

    Args:
        cohort: The log2 ratios to segment.
        sample: The sample to show at first. The default is the first one.
        region: The region to show at first. The default is the whole genome.

    Returns:
        An `ipywidgets.VBox`, which a notebook displays.

    Examples:
        >>> import streamhaar as sh
        >>> box = sh.plot.explore(sh.simulate(2, 2000), region="chr1")
        >>> type(box).__name__
        'VBox'
    """
    checked = check_cohort(cohort)
    names = checked.samples.tolist()
    controls = _make_controls(checked, sample or names[0], region)
    picture = widgets.Image(format="png")
    message = widgets.Label()

    @lru_cache(maxsize=1)
    def load_sample(name: str) -> Cohort:
        values = read_sample(checked, names.index(name), slice(0, len(checked.probes)))
        tracks = {track: Track(array) for track, array in values.items()}
        return replace(checked, samples=np.array([name], object), tracks=tracks, annotations={})

    def redraw(_change: Any = None) -> None:
        method = controls["method"].value
        settings = {"method": method}
        for name in _TUNABLE_SETTINGS:
            controls[name].disabled = name in METHODS[method].ignores
            if not controls[name].disabled:
                settings[name] = controls[name].value

        figure = Figure((FIGURE_WIDTH, PROFILE_HEIGHT))
        try:
            segmentation = LazySegments(load_sample(controls["sample"].value), Settings(**settings))
            selection = Selection.of(segmentation).computed()
            message.value = f"{len(selection.finished.segments):,} segments"
            ax = figure.add_axes((0.06, 0.16, 0.93, 0.74))
            shown_region = controls["region"].value.strip() or None
            draw_sample(selection.narrowed(region=shown_region), None, ax)
        except InputError as error:
            message.value = str(error)
            return
        png = io.BytesIO()
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 1})
        picture.value = png.getvalue()

    for name, control in controls.items():
        control.description = name
        control.observe(redraw, "value")
    redraw()
    choices = widgets.HBox([controls[name] for name in ("sample", "region", "method")])
    sliders = widgets.HBox([controls[name] for name in _TUNABLE_SETTINGS])
    return widgets.VBox([choices, sliders, picture, message])


def _make_controls(cohort: Cohort, sample: str, region: str) -> dict[str, widgets.Widget]:
    """Return the controls by name. Only the methods that suit the cohort are offered."""
    is_suitable = {"allelic": "baf" in cohort.tracks, "germline": has_bin_variances(cohort)}
    methods = [name for name in METHODS if is_suitable.get(name, True)]
    return {
        "sample": widgets.Dropdown(options=cohort.samples.tolist(), value=sample),
        "region": widgets.Text(
            region, placeholder="chr17:37,800,000-37,900,000", continuous_update=False
        ),
        "method": widgets.Dropdown(options=methods),
        "q": widgets.FloatLogSlider(0.001, min=-8, max=-0.4, continuous_update=False),
        "levels": widgets.IntRangeSlider(value=(1, 5), min=0, max=12, continuous_update=False),
        "penalty": widgets.FloatLogSlider(1, min=-1, max=1.5, continuous_update=False),
    }
