"""Adding calls or annotations to a result store, or replacing them. Nothing else is touched."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..lazy import Array
from ..location import Location
from .annotations import ANNOTATIONS, array_names, plain_values
from .arrays import encoded_array
from .metadata import open_store
from .ownership import sole_writer
from .replacing import replace_arrays
from .results import CALL_ARRAY, SEGMENT_CHUNK


def write_calls(
    location: Location, calls: Array, settings: dict[str, Any], checksums: Array
) -> None:
    with sole_writer(location):
        store = open_store(location, "result")
        same = np.array_equal(store.arrays["checksum"][:], checksums)
        if not same or len(store.arrays["segment_mean"]) != len(calls):
            raise InputError(f"{location} changed while it was being called; call it again")
        array = encoded_array(calls.astype(np.int8), ("segment",), (SEGMENT_CHUNK,))
        replace_arrays(store, {CALL_ARRAY: array}, {"calls": settings})


def write_annotations(location: Location, annotations: dict[str, Any]) -> None:
    """The caller is the store's sole writer."""
    store, names = open_store(location, "result"), array_names(annotations)
    arrays = {
        names[name]: encoded_array(plain_values(values), ("sample",), (SEGMENT_CHUNK,))
        for name, values in annotations.items()
    }
    earlier = store.attrs.get(ANNOTATIONS, {})
    if names or earlier:
        replace_arrays(store, arrays, {ANNOTATIONS: names}, earlier.values())
