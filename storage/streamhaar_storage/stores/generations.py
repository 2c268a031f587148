"""Never reading a chunk of one store through the description of another.

A writer changes or removes the root document before it touches a chunk that readers may use. So a
reader that finds the root as it was, after a read, has read what it opened. A changed root may
still describe the same arrays, as after an append.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.identity import stamp_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.documents import parse_document

GENERATION = "streamhaar_generation"  # an attribute of a store, and of an array that was replaced


def root_stamp(store: Location) -> str:
    details = (store / "zarr.json").details()
    return stamp_of(details) if details else ""


def mark_of(array: Mapping[str, Any]) -> str:
    """From an array's document. It differs wherever the same key may hold other values."""
    separator = array["chunk_key_encoding"].get("configuration", {}).get("separator")
    return f"{array.get('attributes', {}).get(GENERATION)}{separator}"


@dataclass(frozen=True)
class Generation:
    store: Location
    stamp: str  # taken before the root was read
    name: str | None  # stores of the first releases have none
    marks: dict[str, str]  # by array

    def check(self, arrays: Iterable[str] = ()) -> None:
        if self.stamp and self.stamp == root_stamp(self.store):
            return
        if (text := (self.store / "zarr.json").read()) is None:
            raise InputError(
                f"{self.store} is being replaced, is gone, or is out of a worker's sight; open it "
                "again when it is there"
            )
        root = parse_document(text, self.store / "zarr.json")
        now = (root.get("consolidated_metadata") or {}).get("metadata", {})
        if root["attributes"].get(GENERATION) != self.name or any(
            name not in now or mark_of(now[name]) != self.marks[name] for name in arrays
        ):
            raise InputError(f"{self.store} has changed since it was opened; open it again")
