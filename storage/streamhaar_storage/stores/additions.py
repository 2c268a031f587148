"""Adding to a finished result store. Its segments are not touched."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numcodecs
import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.genome.builds import GENOME
from streamhaar_storage.model.probe_variables import CHUNK
from streamhaar_storage.stores.annotations import ANNOTATIONS, array_names, plain_values
from streamhaar_storage.stores.arrays import encoded_vector
from streamhaar_storage.stores.metadata import Store, open_store
from streamhaar_storage.stores.ownership import sole_writer
from streamhaar_storage.stores.replacing import replace_arrays
from streamhaar_storage.stores.results import (
    RESIDUAL_NOISE,
    SAMPLE_CHUNK,
    SEGMENT_CHUNK,
    called_arrays,
)


class Packed(LazyArray):
    """A column in compressed pieces, as the workers made them. It is never whole in memory."""

    def __init__(self, pieces: list[bytes], sizes: list[int], dtype: np.dtype[Any]) -> None:
        self.pieces, self.sizes, self.dtype = pieces, sizes, dtype
        self.shape, self.chunks = (sum(sizes),), (SEGMENT_CHUNK,)

    @staticmethod
    def of(values: Array) -> "Packed":
        piece = numcodecs.Zstd(1).encode(values.tobytes()) if len(values) else b""
        return Packed([bytes(piece)], [len(values)], values.dtype)

    @staticmethod
    def join(parts: Sequence["Packed"]) -> "Packed":
        pieces = [piece for part in parts for piece in part.pieces]
        return Packed(pieces, [size for part in parts for size in part.sizes], parts[0].dtype)

    def read(self, region: tuple[slice, ...]) -> Array:
        (span,), starts = region, np.cumsum([0, *self.sizes])
        first, stop = starts.searchsorted(span.start, "right") - 1, starts.searchsorted(span.stop)
        data = b"".join(map(numcodecs.Zstd().decode, filter(None, self.pieces[first:stop])))
        return np.frombuffer(data, self.dtype)[
            span.start - starts[first] : span.stop - starts[first]
        ]


class Calls(NamedTuple):
    columns: Mapping[str, Array | Packed]  # a value for each segment
    facts: dict[str, Array]  # what calling found out about each sample
    settings: dict[str, Any]


def write_calls(opened: Store, calls: Calls) -> None:
    arrays = {
        f"{dim}_{name}": encoded_vector(values, dim, SEGMENT_CHUNK)
        for dim, named in (("segment", calls.columns), ("sample", calls.facts))
        for name, values in named.items()
    }
    listed = {"facts": list(calls.facts)} if calls.facts else {}
    # The calls rest on the build that the store was opened with.
    attrs = {"calls": calls.settings | listed, GENOME: opened.attrs.get(GENOME)}
    with sole_writer(opened.location):
        store = _with_the_same_segments(opened)
        replace_arrays(store, arrays, attrs, called_arrays(store.arrays))


def write_residual_noise(opened: Store, noise: Array) -> None:
    with sole_writer(opened.location):
        files = encoded_vector(noise, "sample", SEGMENT_CHUNK)
        replace_arrays(_with_the_same_segments(opened), {RESIDUAL_NOISE: files}, {})


def _with_the_same_segments(opened: Store) -> Store:
    store = open_store(opened.location, "result")
    now, then = ((one.generation.name, len(one.arrays["sample"])) for one in (store, opened))
    if now != then:
        raise InputError(f"{store.location} changed while it was being called; call it again")
    return store


def describe_input(
    store: Store,
    annotations: dict[str, Any],
    probe_variables: Mapping[str, LazyArray],
    genome: Mapping[str, str],
    moved: tuple[dict[str, Any], Array] | None,
) -> None:
    """A result keeps these itself, so that it needs no cohort. The caller is its sole writer.

    Input that has `moved` has a new description, and new stamps.
    """
    names = array_names(annotations)
    arrays = {
        names[name]: encoded_vector(plain_values(values), "sample", SEGMENT_CHUNK)
        for name, values in annotations.items()
    }
    for name, values in probe_variables.items():
        arrays[name] = encoded_vector(values, "probe", min(len(values), CHUNK))
    attrs: dict[str, Any] = {ANNOTATIONS: names or None, **genome}
    if moved:
        attrs["input"], arrays["stamp"] = moved[0], encoded_vector(moved[1], "sample", SAMPLE_CHUNK)
    replace_arrays(store, arrays, attrs, store.attrs.get(ANNOTATIONS, {}).values())
