"""One writer at a time where there are no locks: a file that names it, and lapses."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass

from streamhaar_storage.errors import OutputExistsError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.fs.object_store import read_object
from streamhaar_storage.fs.processes import is_running, new_run_name
from streamhaar_storage.stores.metadata import OWN_FOLDER

# A fresh lease cannot be taken from a live holder, so the holder does not ask before every write.
# Its workers do, since they cannot tell that it lives.
_TRUSTED: dict[str, tuple[str, float]] = {}  # by store: the run, and until when
_TRUST_SECONDS = 2


def busy(store: Location) -> OutputExistsError:
    return OutputExistsError(f"another run is writing {store}; wait for it, or choose another")


@dataclass(frozen=True)
class Lease:
    """Travels to the workers, which ask it before each write."""

    store: Location
    run: str
    seconds: float

    @classmethod
    def on(cls, store: Location, seconds: float) -> "Lease":
        return cls(copy(store), new_run_name(), seconds)

    @property
    def _file(self) -> Location:
        return self.store / OWN_FOLDER / "lease"

    def _holder(self) -> tuple[str, float]:
        try:
            held = json.loads(read_object(*self._file.filesystem(), slice(None)) or b"")
            return str(held["holder"]), float(held["time"])
        except (ValueError, KeyError, TypeError, RecursionError):
            return "", 0  # none; whoever held a damaged one has lost it

    def check_free(self) -> None:
        holder, renewed = self._holder()
        fresh = time.time() - renewed < self.seconds
        if holder != self.run and fresh and is_running(holder) is not False:
            raise busy(self.store)

    def check_held(self) -> None:
        now = time.time()
        run, until = _TRUSTED.get(self.store.url, ("", 0))
        if run == self.run and now < until:
            return
        holder, renewed = self._holder()
        if holder == run == self.run and not self.store.is_local:
            _TRUSTED[self.store.url] = run, min(now + _TRUST_SECONDS, renewed + self.seconds / 2)
        if holder != self.run:
            raise OutputExistsError(
                f"another run took over {self.store} while this one was stalled; "
                "run the command again"
            )

    @contextmanager
    def held(self) -> Iterator[None]:
        file, done = self._file, threading.Event()

        def sign() -> None:
            file.write(json.dumps({"holder": self.run, "time": time.time()}).encode())

        def keep_renewing() -> None:
            while not done.wait(self.seconds / 6):
                with suppress(OSError):  # if it is lost, the next write says so
                    sign()

        file.guard = self.check_free
        sign()
        file.guard, _TRUSTED[self.store.url] = self.check_held, (self.run, 0)
        renewer = threading.Thread(target=keep_renewing, daemon=True)
        renewer.start()
        try:
            try:
                yield
            finally:
                if _TRUSTED.get(self.store.url, ("",))[0] == self.run:
                    del _TRUSTED[self.store.url]
            self.check_held()
        finally:
            done.set()
            renewer.join()
            with suppress(OSError):
                file.remove()
