"""A notebook control that segments one sample again as its settings change."""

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
from streamhaar.plot.samples import draw_sample
from streamhaar.stages.segment.plan import LazySegments
from streamhaar.stages.segment.whole_samples import has_bin_variances
from streamhaar.stages.source_cohort import read_sample
from streamhaar_storage.errors import InputError
from streamhaar_storage.model.cohort import Cohort, check_cohort
from streamhaar_storage.model.tracks import Track


def explore(cohort: xr.Dataset, sample: str | None = None, region: str = "") -> Any:
    """An ipywidgets box with controls for the sample, region, method, q, levels and penalty."""
    checked = check_cohort(cohort)
    names = checked.samples.tolist()
    suits = {"allelic": "baf" in checked.tracks, "germline": has_bin_variances(checked)}
    methods = [name for name in METHODS if suits.get(name, True)]
    controls = {
        "sample": widgets.Dropdown(options=names, value=sample or names[0]),
        "region": widgets.Text(
            region, placeholder="chr17:37,800,000-37,900,000", continuous_update=False
        ),
        "method": widgets.Dropdown(options=methods),
        "q": widgets.FloatLogSlider(0.001, min=-8, max=-0.4, continuous_update=False),
        "levels": widgets.IntRangeSlider(value=(1, 5), min=0, max=12, continuous_update=False),
        "penalty": widgets.FloatLogSlider(1, min=-1, max=1.5, continuous_update=False),
    }
    picture, message = widgets.Image(format="png"), widgets.Label()

    @lru_cache(maxsize=1)
    def in_memory(name: str) -> Cohort:
        row = names.index(name)
        held = read_sample(checked, row, slice(0, len(checked.probes)))
        tracks = {track: Track(values) for track, values in held.items()}
        return replace(checked, samples=np.array([name], object), tracks=tracks, annotations={})

    def redraw(_: Any = None) -> None:
        chosen = {name: control.value for name, control in controls.items()}
        name, where = chosen.pop("sample"), chosen.pop("region").strip() or None
        for setting in ("q", "levels", "penalty"):
            controls[setting].disabled = setting in METHODS[chosen["method"]].ignores
            if controls[setting].disabled:
                del chosen[setting]
        figure, png = Figure((12, 3.2)), io.BytesIO()
        try:
            selection = Selection.of(LazySegments(in_memory(name), Settings(**chosen))).computed()
            message.value = f"{len(selection.finished.segments):,} segments"
            ax = figure.add_axes((0.06, 0.16, 0.93, 0.74))
            draw_sample(selection.narrowed(region=where), None, ax)
        except InputError as error:
            message.value = str(error)
            return
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 1})
        picture.value = png.getvalue()

    for name, control in controls.items():
        control.description = name
        control.observe(redraw, "value")
    redraw()
    boxes = list(controls.values())
    return widgets.VBox([widgets.HBox(boxes[:3]), widgets.HBox(boxes[3:]), picture, message])
