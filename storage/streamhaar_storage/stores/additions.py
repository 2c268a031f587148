"""Adding calls, annotations or noise to a result store. Nothing else is touched."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..lazy import Array
from ..location import Location
from .annotations import ANNOTATIONS, array_names, plain_values
from .arrays import encoded_array
from .metadata import open_store, root_attributes
from .ownership import sole_writer
from .replacing import replace_arrays
from .results import RESIDUAL_NOISE, SEGMENT_CHUNK, called_arrays


class Calls(NamedTuple):
    columns: dict[str, Array]  # a value for each segment
    facts: dict[str, Array]  # what calling found out about each sample
    settings: dict[str, Any]


def write_calls(location: Location, calls: Calls, checksums: Array) -> None:
    with sole_writer(location):
        store = open_store(location, "result")
        same = np.array_equal(store.arrays["checksum"][:], checksums)
        if not same or len(store.arrays["segment_mean"]) != len(calls.columns["call"]):
            raise InputError(f"{location} changed while it was being called; call it again")
        arrays = {
            f"{dim}_{name}": encoded_array(values, (dim,), (SEGMENT_CHUNK,))
            for dim, named in (("segment", calls.columns), ("sample", calls.facts))
            for name, values in named.items()
        }
        listed = {"facts": list(calls.facts)} if calls.facts else {}
        replace_arrays(
            store, arrays, {"calls": calls.settings | listed}, called_arrays(store.arrays)
        )


def write_residual_noise(location: Location, noise: Array, checksums: Array) -> None:
    with sole_writer(location):
        store = open_store(location, "result")
        if np.array_equal(store.arrays["checksum"][:], checksums):
            files = encoded_array(noise, ("sample",), (SEGMENT_CHUNK,))
            replace_arrays(store, {RESIDUAL_NOISE: files}, {})


def write_annotations(location: Location, annotations: dict[str, Any]) -> None:
    """The caller is the store's sole writer."""
    names = array_names(annotations)
    arrays = {
        names[name]: encoded_array(plain_values(values), ("sample",), (SEGMENT_CHUNK,))
        for name, values in annotations.items()
    }
    earlier = (root_attributes(location) or {}).get(ANNOTATIONS, {})
    if names or earlier:
        store = open_store(location, "result")
        replace_arrays(store, arrays, {ANNOTATIONS: names}, earlier.values())
