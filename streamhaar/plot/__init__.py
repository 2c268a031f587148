"""Figures. They need the `plot` extra, and return matplotlib objects."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamhaar.plot.cohorts import frequency, heatmap
    from streamhaar.plot.explorer import explore
    from streamhaar.plot.purity_fit import purity
    from streamhaar.plot.samples import profile, subbands
    from streamhaar.plot.significance import peaks

__all__ = ["explore", "frequency", "heatmap", "peaks", "profile", "purity", "subbands"]

# Imported on first use, so that the report needs no matplotlib.
_HOMES = {"explore": "explorer", "frequency": "cohorts", "heatmap": "cohorts"}
_HOMES |= {"peaks": "significance"}
_HOMES |= {"profile": "samples", "purity": "purity_fit", "subbands": "samples"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    except ModuleNotFoundError as error:
        raise ImportError(f"plots need {error.name}; install streamhaar's plot extra") from None
