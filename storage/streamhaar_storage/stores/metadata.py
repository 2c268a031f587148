"""What makes a folder one of our stores, and what makes it finished.

`_streamhaar/` is written first, and says that the folder is ours. xarray does not copy it along
with the attributes, so a user's own copy is not mistaken for ours. The root `zarr.json` is written
last. It holds every array's shape, so writing that one file finishes a store or an append.
"""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamhaar_storage.deferred import zarr
from streamhaar_storage.errors import DamagedStoreError, InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.fs.zipped import STORE_MARKS
from streamhaar_storage.stores.documents import parse_document, too_deep
from streamhaar_storage.stores.generations import GENERATION, Generation, mark_of, root_stamp

if TYPE_CHECKING:
    from streamhaar_storage.stores.arrays import StoredArray


OWN_FOLDER = "_streamhaar"
KIND, VERSION = "streamhaar_format", "streamhaar_format_version"
FORMAT_VERSIONS = {"cohort": 1, "result": 1, "panel": 2}


@dataclass(frozen=True)
class Store:
    location: Location
    attrs: dict[str, Any]
    arrays: dict[str, StoredArray]
    generation: Generation


def _attributes(document: Location) -> dict[str, Any] | None:
    text = document.read()
    return None if text is None else parse_document(text, document).get("attributes", {})


def read_claim(location: Location) -> dict[str, Any] | None:
    """What we noted on starting to write here, or None if the place is not ours."""
    claim = _attributes(location / OWN_FOLDER / "zarr.json")
    return claim if claim and KIND in claim else None


def write_claim(location: Location, kind: str, **notes: Any) -> None:
    attributes = {KIND: kind, VERSION: FORMAT_VERSIONS[kind], **notes}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (location / OWN_FOLDER / "zarr.json").write(json.dumps(group, indent=1).encode())


def is_finished(location: Location) -> bool:
    return (location / "zarr.json").exists()


def is_store(location: Location) -> bool:
    """Of Zarr, ours or not."""
    if location.listed:  # a file
        return bool(location.zipped)
    return bool(location.zipped) or any((location / mark).exists() for mark in STORE_MARKS)


def kind_of(location: Location) -> str | None:
    """'cohort' or 'result' for a store of ours, finished or not."""
    claim = read_claim(location)
    return str(claim[KIND]) if claim else None


def check_version(location: Location, attrs: dict[str, Any], kind: str) -> None:
    version = attrs.get(VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{location} has {kind} format version {version}, and this release reads up to "
            f"{FORMAT_VERSIONS[kind]}; upgrade streamhaar"
        )


def open_store(location: Location, kind: str) -> Store:
    from streamhaar_storage.stores.arrays import StoredArray, zarr_store

    claim = read_claim(location)
    if claim is None or claim[KIND] != kind:
        instead = (
            f"a {claim[KIND]}" if claim else "something else" if location.exists() else "nothing"
        )
        raise InputError(
            f"{location}: expected a {kind} store, and found {instead}; check the path"
        )
    stamp, attrs = root_stamp(location), _attributes(location / "zarr.json")
    if attrs is None:
        raise InputError(f"{location} is an unfinished {kind}; run the command that began it again")
    for recorded in (claim, claim | attrs):
        check_version(location, recorded, kind)
    try:
        group = zarr.open_group(zarr_store(location, read_only=True), mode="r", zarr_format=3)
        found, attrs = dict(group.arrays()), dict(group.attrs)
    except RecursionError:
        raise too_deep(location) from None
    except (ValueError, KeyError, TypeError):
        raise DamagedStoreError(f"{location} is damaged; restore it from a copy") from None
    marks = {name: mark_of(array.metadata.to_dict()) for name, array in found.items()}
    generation = Generation(location, stamp, attrs.get(GENERATION), marks)
    arrays = {name: StoredArray(location, one, True, generation) for name, one in found.items()}
    return Store(location, attrs, arrays, generation)


def new_generation() -> dict[str, str]:
    return {GENERATION: uuid.uuid4().hex}


def commit(
    location: Location,
    kind: str,
    attrs: dict[str, Any],
    arrays: Iterable[str],
    described: Mapping[str, Any] | None = None,
) -> None:
    """An array's document is taken from `described`, or else from its folder."""
    documents = {}
    for name in sorted(arrays):
        if not (document := (described or {}).get(name)):
            if (text := (location / name / "zarr.json").read()) is None:
                raise DamagedStoreError(f"{location / name} is missing; make the store again")
            document = parse_document(text, location / name / "zarr.json")
        documents[name] = document
    root = {
        "attributes": attrs | {KIND: kind, VERSION: FORMAT_VERSIONS[kind]},
        "zarr_format": 3,
        "node_type": "group",
        "consolidated_metadata": {
            "kind": "inline",
            "must_understand": False,
            "metadata": documents,
        },
    }
    (location / "zarr.json").write(json.dumps(root).encode())
