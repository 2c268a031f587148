"""One module for each export format."""

import importlib
from typing import Any

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import WRITE_FORMATS
from streamhaar_storage.writers.export import Export, Segmentation
from streamhaar_storage.writers.output import Outputs

__all__ = ["Outputs", "format_of", "write_export"]

_SUFFIXES = [name for name in WRITE_FORMATS if name not in ("cbioportal", "gistic", "cnv48")]


def format_of(path: Location, format: str | None) -> str:
    chosen = format or path.name.rpartition(".")[2].lower()
    if chosen not in (WRITE_FORMATS if format else _SUFFIXES):
        fault = f"there is no format {format!r}" if format else "its suffix names no format"
        raise InputError(
            f"{path}: {fault}; "
            f"use one of {', '.join(f'.{suffix}' for suffix in _SUFFIXES)}, or a format from "
            f"{', '.join(WRITE_FORMATS)}"
        )
    return str(chosen)


def write_export(
    cohorts: list[Segmentation], path: Location, format: str, outputs: Outputs, **options: Any
) -> int:
    """Returns the number of segments written."""
    export = Export(cohorts, path, outputs, options)
    with outputs:
        importlib.import_module(f".{format}", __name__).write(export)
    return export.written
