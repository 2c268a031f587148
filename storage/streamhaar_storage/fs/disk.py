"""Listing files, and writing them atomically, on a local or mounted disk.

These functions implement `Location` for local paths.
"""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from streamhaar_storage.fs import FileDetails, WriteGuard


def walk_files(folder: str, ancestors: tuple[str, ...] = ()) -> Iterator[tuple[str, FileDetails]]:
    """Yield the relative path and details of every file below a folder.

    Symbolic links are followed, as a reader would follow them. `ancestors` holds the real paths of
    the folders that are already being walked, so that a loop of links ends.
    """
    real_folder = os.path.realpath(folder)
    if real_folder in ancestors or not os.path.isdir(real_folder):
        return
    for entry in list(os.scandir(real_folder)):
        if entry.is_dir():
            for name, details in walk_files(entry.path, (*ancestors, real_folder)):
                yield f"{entry.name}/{name}", details
        elif entry_details := file_details(entry.path):
            yield entry.name, entry_details


def file_details(path: str) -> FileDetails | None:
    """Return a file's size and times, or None if the path is not a regular file."""
    if not os.path.isfile(path):
        return None
    stat = os.stat(path)
    details = {"size": stat.st_size, "mtime": stat.st_mtime, "created": stat.st_ctime}
    if os.path.islink(path):
        # The link could be pointed at another file of the same size and age.
        details["etag"] = stat.st_ino
    return details


def write_atomically(path: str, data: bytes, guard: WriteGuard | None) -> None:
    """Write a file so that it appears complete or not at all.

    The data goes to a temporary `.partial` file, which is moved into place if `guard` allows.
    A writer that stalls after calling the guard does no harm: the run that takes over removes all
    partial files, so the late move fails.
    """
    partial = Path(f"{path}.{uuid.uuid4().hex}.partial")
    partial.parent.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(data)
        if guard:
            is_new = not os.path.lexists(path)
            guard()
            if is_new:
                # Unlike a rename, a hard link fails if another writer has made the file since.
                # It also fails on file systems that have no hard links.
                with suppress(OSError):
                    os.link(partial, path)
                    return
                guard()
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(store: str) -> None:
    """Remove the temporary files that `write_atomically` or Zarr left below a folder.

    Only the store's sole writer may call this, since another writer's files could be in use.
    """
    for folder, _, names in os.walk(store):
        for name in names:
            if name.endswith(".partial") and re.search(r"\.[0-9a-f]{32}\.partial$", name):
                Path(folder, name).unlink(missing_ok=True)
