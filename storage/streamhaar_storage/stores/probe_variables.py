"""A result's own copy of its cohort's probe variables, so that it knows its genes alone."""

from collections.abc import Mapping
from typing import Any

from ..lazy import LazyArray, pieces
from ..location import Location
from ..model.probe_variables import CHUNK
from ..model.tracks import PROBE_VARIABLES
from .arrays import ArrayWriter
from .metadata import Store, open_store
from .replacing import replace_arrays


def stored_probe_variables(store: Store) -> dict[str, LazyArray]:
    return {name: store.arrays[name] for name in PROBE_VARIABLES if name in store.arrays}


def write_probe_variables(location: Location, variables: Mapping[str, LazyArray]) -> None:
    """Those that are new, or have changed. The caller is the store's sole writer."""
    if not variables:
        return
    store = open_store(location, "result")
    arrays = {
        name: _encoded(values)
        for name, values in variables.items()
        if name not in store.arrays or not _are_same(values, store.arrays[name])
    }
    if arrays:
        replace_arrays(store, arrays, {})


def _are_same(given: LazyArray, stored: LazyArray) -> bool:
    both = ((values, stored[at : at + len(values)]) for at, values in pieces(given))
    return all(((a == b) | ((a != a) & (b != b))).all() for a, b in both)  # NaN equals NaN


def _encoded(values: LazyArray) -> dict[str, bytes]:
    """The array's files. Only a piece at a time is held uncompressed."""
    files: dict[str, Any] = {}
    dims, chunks = {"probe": len(values)}, (min(len(values), CHUNK),)
    ArrayWriter.create(files, dims, chunks, values.dtype).copy(values)
    return {key: data.to_bytes() for key, data in files.items()}
