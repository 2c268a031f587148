"""Files on a local or mounted disk."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any


def files_below(folder: str, above: tuple[str, ...] = ()) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each file's relative path and details, as a reader finds them: through every link."""
    real = os.path.realpath(folder)
    if real in above or not os.path.isdir(real):
        return
    for entry in list(os.scandir(real)):
        if entry.is_dir():
            for name, details in files_below(entry.path, (*above, real)):
                yield f"{entry.name}/{name}", details
        elif found := file_details(entry.path):
            yield entry.name, found


def file_details(path: str) -> dict[str, Any] | None:
    if not os.path.isfile(path):
        return None
    stat = os.stat(path)
    # A link may be turned to another file of the same age.
    target = {"etag": stat.st_ino} if os.path.islink(path) else {}
    return {"size": stat.st_size, "mtime": stat.st_mtime, "created": stat.st_ctime, **target}


def write_whole(path: str, data: bytes, guard: Callable[[], None] | None) -> None:
    """A writer that stalls after `guard` finds its partial file removed by its successor."""
    partial = Path(f"{path}.{uuid.uuid4().hex}.partial")
    partial.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(data)
        if guard:
            is_new = not os.path.lexists(path)
            guard()
            if is_new:
                with suppress(OSError):  # someone was quicker, or there are no hard links here
                    os.link(partial, path)
                    return
                guard()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(store: str) -> None:
    """Those of `write_whole` and of Zarr. Only the store's sole writer may."""
    for folder, _, names in os.walk(store):
        for name in names:
            if name.endswith(".partial") and re.search(r"\.[0-9a-f]{32}\.partial$", name):
                Path(folder, name).unlink(missing_ok=True)
