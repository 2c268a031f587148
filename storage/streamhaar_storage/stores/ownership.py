"""Taking a store for writing: only ours, never an input, and one run at a time."""

import errno
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from streamhaar_storage.errors import OutputExistsError
from streamhaar_storage.fs.disk import remove_partial_files
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.lease import Lease, busy
from streamhaar_storage.stores.metadata import OWN_FOLDER, is_finished, read_claim

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)
LEASE_SECONDS = 120
SCRATCH = "importing"  # in a store's own folder: what workers have parsed, until it is written
COUNTED = "counted"  # likewise: the reads that have been counted, which outlast a kill


def check_not_input(output: Location, inputs: Iterable[str]) -> None:
    for source in map(Location, filter(_near(output), inputs)):
        if output.holds(source) or source.holds(output):
            raise OutputExistsError(f"{output} would overwrite the input {source}; choose another")


def _near(output: Location) -> Callable[[str], bool]:
    """A quick look at each of many inputs, which passes all that could overlap the output."""
    real = cache(lambda path: os.path.normcase(os.path.realpath(path)))
    ours = real(output.url) if output.is_local else output.place
    inode = os.stat(ours).st_ino if output.is_local and os.path.exists(ours) else None

    def is_near(place: str) -> bool:
        if "://" not in place:
            try:
                found = os.lstat(place)
            except OSError:
                return True
            if not stat.S_ISREG(found.st_mode) or found.st_ino == inode:
                return True
            folder, name = os.path.split(place)
            place = os.path.join(real(folder), os.path.normcase(name))
        return place.startswith((ours, "file:")) or ours.startswith(place.rstrip("/"))

    return is_near


def check_ours_or_free(location: Location) -> None:
    location.check_not_zipped()
    if not location.exists() or (location / OWN_FOLDER / "zarr.json").exists():
        return
    if not location.is_folder() or set(location.children()) - {OWN_FOLDER}:
        raise OutputExistsError(
            f"{location} exists and is no streamhaar store, so even --force leaves it alone; "
            "choose another name, or remove it yourself"
        )


def check_replaceable(location: Location, force: bool) -> None:
    """For writers that start afresh. What a failed one left behind needs no force."""
    check_ours_or_free(location)
    claim = read_claim(location)
    if claim and not force and (is_finished(location) or "job" in claim):
        raise OutputExistsError(f"{location} exists; use --force to replace it")


def clear(location: Location, *kept: str, tracks: Collection[str] = ()) -> None:
    """But for what is `kept` in our own folder, and those `tracks`."""
    (location / "zarr.json").remove()  # first, so that a half-removed store does not open
    for name in location.children():
        if name != OWN_FOLDER and name not in tracks:
            (location / name).remove()
    spared = {"lock", "lease", "zarr.json", SCRATCH, COUNTED, *kept}
    for name in set((location / OWN_FOLDER).children()) - spared:
        (location / OWN_FOLDER / name).remove()


@contextmanager
def sole_writer(location: Location) -> Iterator[None]:
    """Under a lease, every change through `location` in the block first checks that it holds."""
    check_ours_or_free(location)
    lease = Lease.on(location, LEASE_SECONDS)
    with ExitStack() as stack:
        if _lock(location, stack) and location.is_local:
            lease.check_free()  # another machine may mount this disk without locks
        else:
            stack.enter_context(lease.held())
            location.guard = lease.check_held
            stack.callback(setattr, location, "guard", None)
            stack.enter_context(location.as_its_writer())
        if location.is_local:
            remove_partial_files(location.url)
        yield


def _lock(location: Location, stack: ExitStack) -> bool:
    """False where there are no locks. The system frees one when its holder dies."""
    import filelock

    if location.is_local:
        path = Path(location.url, OWN_FOLDER, "lock")
        path.parent.mkdir(parents=True, exist_ok=True)
    else:
        token = hashlib.sha256(location.place.encode()).hexdigest()[:16]
        path = Path(tempfile.gettempdir(), f"streamhaar-{token}.lock")
    try:
        if sys.platform != "win32":
            import fcntl

            # Asked first, since filelock would turn to a marker file that outlives a killed run.
            with path.open("ab") as file:
                fcntl.flock(file, fcntl.LOCK_UN)
        stack.enter_context(filelock.FileLock(path, timeout=0))
    except filelock.Timeout:
        raise busy(location) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True
