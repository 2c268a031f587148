"""Exact, fast copy-number segmentation with HaarSeg."""

import importlib
from typing import TYPE_CHECKING, Any

from streamhaar.version import __version__
from streamhaar_storage.errors import DataWarning, InputError

if TYPE_CHECKING:
    from streamhaar import plot
    from streamhaar.analysis.signals import subbands
    from streamhaar.api import import_files, normalise, open_cohort, open_result, segment, select
    from streamhaar.method.array import Segments, segment_array
    from streamhaar.pipeline import run
    from streamhaar.result import Result
    from streamhaar.simulation import simulate

__all__ = [
    "DataWarning",
    "InputError",
    "Result",
    "Segments",
    "__version__",
    "import_files",
    "normalise",
    "open_cohort",
    "open_result",
    "plot",
    "run",
    "segment",
    "segment_array",
    "select",
    "simulate",
    "subbands",
]

# Imported on first use, so that `--help` and `segment_array` do not wait for Dask and xarray.
_HOMES = dict.fromkeys(("import_files", "open_cohort", "open_result", "segment", "select"), "api")
_HOMES |= dict.fromkeys(("Segments", "segment_array"), "method.array")
_HOMES |= {"normalise": "api", "run": "pipeline"}
_HOMES |= {"Result": "result", "simulate": "simulation", "subbands": "analysis.signals"}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
