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
        elif entry.is_file():
            stat = entry.stat()
            times = {"mtime": stat.st_mtime, "created": stat.st_ctime}
            # A link may be turned to another file of the same age.
            target = {"etag": stat.st_ino} if entry.is_symlink() else {}
            yield entry.name, {"size": stat.st_size, **times, **target}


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
