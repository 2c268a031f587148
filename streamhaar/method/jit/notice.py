"""Callbacks that run when a numba kernel is missing from the cache and has to be compiled.

The command line uses them to explain the wait, and to start compiling in a second process.
This module does not import numba, so registering a callback costs no start-up time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_first_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener`, at most once, if a kernel has to be compiled within the `with` block."""
    _listeners.append(listener)
    try:
        yield
    finally:
        with suppress(ValueError):  # A listener that was called has already been removed.
            _listeners.remove(listener)


def announce_compilation() -> None:
    """Call and remove every registered listener."""
    # The caller holds numba's compiler lock, so two threads cannot be here at once.
    while _listeners:
        listener = _listeners.pop()
        listener()
