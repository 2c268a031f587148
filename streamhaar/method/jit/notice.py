"""Telling whoever listens that a kernel must be compiled. Listening does not load numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_first_compilation(listener: Callable[[], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        with suppress(ValueError):  # it was told
            _listeners.remove(listener)


def compiling() -> None:
    while _listeners:  # numba's lock is held
        _listeners.pop()()
