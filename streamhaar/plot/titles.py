"""What is written above one sample's figure."""

from textwrap import wrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamhaar.analysis.genome_axis import FLAGGED
from streamhaar.analysis.quality import qc_flags
from streamhaar.analysis.selection import Selection
from streamhaar.plot.axes import plain

_DOUBT_SIZE = 10


def _title(selection: Selection) -> str:
    """One sample's name, and what calling found."""
    facts = {name: values[selection.rows[0]] for name, values in selection.source.facts.items()}
    found = []
    if "copies" in selection.call_columns:
        purity, ploidy = (facts.get(name, np.nan) for name in ("purity", "ploidy"))
        found = [
            "purity unknown" if np.isnan(purity) else f"purity {purity:.2f}, ploidy {ploidy:.2f}"
        ]
    if facts.get("sex", "unknown") != "unknown":
        found.append(facts["sex"])
    return plain(selection.names[0]) + f": {', '.join(found)}" * bool(found)


def set_title(ax: Axes, selection: Selection, pad: float) -> None:
    """With any doubt below it. `pad` is the room to leave above the axes, in points."""
    lines = []
    if doubt := qc_flags(selection)[0]:
        letters = int(ax.bbox.width * 72 / ax.figure.dpi / (0.56 * _DOUBT_SIZE))
        lines = wrap(f"In doubt: {doubt}", max(letters, 20))
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        style: dict[str, Any] = {"color": FLAGGED, "size": _DOUBT_SIZE, "va": "bottom"}
        ax.annotate(plain("\n".join(lines)), (0, 1), (0, pad), **place, **style)
    ax.set_title(_title(selection), loc="left", pad=pad + 1.4 * _DOUBT_SIZE * len(lines) + 2)
