"""Replacing some of a finished store's arrays and attributes: all of them, or none.

The root document says under which keys an array's chunks lie. New chunks are put beside the old
ones, as `c.0` beside `c/0`, and one write of the root turns to them. They are then settled under
the usual keys in the same way, so that the next replacement finds its keys free.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.documents import parse_document
from streamhaar_storage.stores.generations import GENERATION
from streamhaar_storage.stores.metadata import KIND, Store, commit

_ASIDE = {"name": "default", "configuration": {"separator": "."}}
_USUAL = {"name": "default", "configuration": {"separator": "/"}}


def replace_arrays(
    store: Store,
    arrays: Mapping[str, Mapping[str, bytes]],
    attrs: Mapping[str, Any],
    dropped: Iterable[str] = (),
) -> None:
    """`arrays` are from `encoded_vector`. An attribute of None is removed.

    The caller is the store's sole writer.
    """
    location, gone = store.location, set(dropped) - set(arrays)
    documents = settle(location)

    def put_aside(name: str) -> bool:
        """False if the array is there already."""
        files = arrays[name]
        document = json.loads(files["zarr.json"])
        document["attributes"] = {GENERATION: digest(sorted(files.items()))}
        if documents.get(name, {}).get("attributes") == document["attributes"]:
            return False
        documents[name] = document | {"chunk_key_encoding": _ASIDE}
        for key in _keys_aside(location / name):
            (location / name / key).remove()
        for key in files.keys() - {"zarr.json"}:
            (location / name / key.replace("/", ".")).write(files[key])
        return True

    is_new = any(location.each(put_aside, arrays))
    kept = {key: value for key, value in store.attrs.items() if key not in attrs}
    kept |= {key: value for key, value in attrs.items() if value is not None}
    if is_new or gone or kept != store.attrs:
        commit(location, kept[KIND], kept, {*store.arrays, *arrays} - gone, documents)
        settle(location)
    for name in gone:
        (location / name).remove()


def settle(location: Location) -> dict[str, Any]:
    """Finish any replacement that was committed. Returns each array's committed document."""
    root = parse_document((location / "zarr.json").read() or b"{}", location / "zarr.json")
    listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
    documents = {name: one for name, one in listed.items() if one["node_type"] == "array"}
    aside = {
        name: _keys_aside(location / name)
        for name, document in documents.items()
        if document["chunk_key_encoding"] == _ASIDE
    }

    def put_in_place(name: str) -> None:
        keys = aside[name]
        array, usual = location / name, {key.replace(".", "/"): key for key in keys}
        for key, source in usual.items():
            (array / key).write((array / source).read() or b"")
        documents[name] |= {"chunk_key_encoding": _USUAL}
        (array / "zarr.json").write(json.dumps(documents[name], indent=2).encode())
        for key in array.files().keys() - {"zarr.json", *usual, *keys}:
            (array / key).remove()

    location.each(put_in_place, aside)
    if aside:
        commit(location, root["attributes"][KIND], root["attributes"], documents, documents)
    location.each(Location.remove, (location / n / key for n in aside for key in aside[n]))
    return documents


def _keys_aside(array: Location) -> list[str]:
    return [key for key in array.children() if key.startswith("c.")]
