"""Taking a store for writing: only ours, never an input, and one run at a time."""

import hashlib
import json
import socket
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from ..errors import OutputExistsError
from ..location import Location
from .metadata import OWN_FOLDER, is_finished, read_claim

LEASE_SECONDS = 120


def check_not_input(output: Location, inputs: Iterable[str]) -> None:
    for source in map(Location, inputs):
        if output.holds(source) or source.holds(output):
            raise OutputExistsError(f"{output} would overwrite the input {source}; choose another")


def check_ours_or_free(location: Location) -> None:
    if not location.exists() or (location.is_folder() and read_claim(location)):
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


def clear(location: Location) -> None:
    (location / "zarr.json").remove()  # first, so that a half-removed store does not open
    for name in location.children():
        if name != OWN_FOLDER:
            (location / name).remove()
    for name in set((location / OWN_FOLDER).children()) - {"lock", "lease", "zarr.json"}:
        (location / OWN_FOLDER / name).remove()


@contextmanager
def sole_writer(location: Location) -> Iterator[None]:
    """The system frees a file lock when its holder dies, so a killed run blocks nobody."""
    check_ours_or_free(location)
    if location.is_local:
        lock_path = Path(location.url, OWN_FOLDER, "lock")
        lock_path.parent.mkdir(parents=True, exist_ok=True)
    else:
        lock_path = Path(tempfile.gettempdir(), f"streamhaar-{_token(location.place)}.lock")
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock_path, timeout=0))
        except filelock.Timeout:
            raise _busy(location) from None
        if not location.is_local:
            stack.enter_context(_lease(location, _token(f"{socket.gethostname()}{lock_path}")))
        yield


@contextmanager
def _lease(location: Location, holder: str) -> Iterator[None]:
    """Keep other machines out of an object store, which has no locks."""
    fs, path = (lease := location / OWN_FOLDER / "lease").filesystem()

    def renew(mode: str) -> None:
        fs.pipe_file(path, json.dumps({"holder": holder, "time": time.time()}).encode(), mode=mode)

    def keep_renewing() -> None:
        while not done.wait(LEASE_SECONDS / 6):
            with suppress(OSError):
                renew("overwrite")

    if (text := lease.read()) is not None:
        held = json.loads(text)
        # We hold this machine's lock, so a lease from this machine is a dead run's.
        if held["holder"] != holder and time.time() - held["time"] < LEASE_SECONDS:
            raise _busy(location)
        lease.remove()
    try:
        renew("create")
    except FileExistsError:
        raise _busy(location) from None
    done = threading.Event()
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with suppress(OSError):
            lease.remove()


def _token(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _busy(location: Location) -> OutputExistsError:
    return OutputExistsError(f"another run is writing {location}; wait for it, or choose another")
