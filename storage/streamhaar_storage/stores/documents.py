"""The JSON documents of a store."""

import json
from typing import Any

from streamhaar_storage.errors import DamagedStoreError
from streamhaar_storage.fs.location import Location

_DEEPEST = 64  # Zarr's own have about 10; Python copies and writes by recursion, and so has a limit


def parse_document(text: bytes, where: Location) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except RecursionError:
        raise too_deep(where) from None
    except ValueError:
        document = None
    if not isinstance(document, dict) or not isinstance(document.get("attributes", {}), dict):
        raise DamagedStoreError(f"{where} is damaged; restore it from a copy")
    check_depth(document, where)
    return document


def check_depth(document: Any, where: Location) -> None:
    level = [document]
    for _ in range(_DEEPEST):
        inside = (one.values() if isinstance(one, dict) else one for one in level)
        level = [one for some in inside for one in some if isinstance(one, dict | list)]
    if level:
        raise too_deep(where)


def too_deep(where: Location) -> DamagedStoreError:
    return DamagedStoreError(
        f"{where}: its metadata is nested beyond the limit of {_DEEPEST} levels; remove such "
        "attributes, or restore it from a copy"
    )
