"""Adding calls to a result store, or replacing them. Nothing else in it is touched."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..lazy import Array
from ..location import Location
from .arrays import ArrayWriter
from .metadata import commit, open_store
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
        attrs = {key: value for key, value in store.attrs.items() if key != "calls"}
        others = set(store.arrays) - {CALL_ARRAY}
        commit(location, "result", attrs, others)  # so that old settings never describe new calls
        dims = {"segment": len(calls)}
        ArrayWriter.create(location / CALL_ARRAY, dims, (SEGMENT_CHUNK,), np.int8).copy(calls)
        commit(location, "result", attrs | {"calls": settings}, others | {CALL_ARRAY})
