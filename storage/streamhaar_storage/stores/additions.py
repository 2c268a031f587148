"""Adding calls or annotations to a result store, or replacing them. Nothing else is touched."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..lazy import Array
from ..location import Location
from .annotations import ANNOTATIONS, array_names, plain_values
from .arrays import ArrayWriter
from .metadata import Store, commit, open_store
from .ownership import sole_writer
from .results import CALL_ARRAY, SEGMENT_CHUNK


def write_calls(
    location: Location, calls: Array, settings: dict[str, Any], checksums: Array
) -> None:
    with sole_writer(location):
        store = open_store(location, "result")
        same = np.array_equal(store.arrays["checksum"][:], checksums)
        if not same or len(store.arrays["segment_mean"]) != len(calls):
            raise InputError(f"{location} changed while it was being called; call it again")
        _replace(store, "calls", settings, "segment", {CALL_ARRAY: calls.astype(np.int8)})


def write_annotations(location: Location, annotations: dict[str, Any]) -> None:
    """The caller is the store's sole writer."""
    store, names = open_store(location, "result"), array_names(annotations)
    arrays = {names[name]: plain_values(values) for name, values in annotations.items()}
    earlier = store.attrs.get(ANNOTATIONS, {})
    if names or earlier:
        _replace(store, ANNOTATIONS, names, "sample", arrays, *earlier.values())


def _replace(
    store: Store, attribute: str, value: Any, dim: str, arrays: dict[str, Array], *dropped: str
) -> None:
    attrs = {key: kept for key, kept in store.attrs.items() if key != attribute}
    others = set(store.arrays) - {*arrays, *dropped}
    commit(store.location, "result", attrs, others)  # so that it never describes the wrong arrays
    for name, values in arrays.items():
        dims = {dim: len(values)}
        ArrayWriter.create(store.location / name, dims, (SEGMENT_CHUNK,), values.dtype).copy(values)
    commit(store.location, "result", attrs | {attribute: value}, others | set(arrays))
