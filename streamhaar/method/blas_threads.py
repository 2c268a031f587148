"""Restricting linear algebra (BLAS) to one thread.

Dask already runs samples in parallel, so more threads would gain nothing. A sum that is split
over threads also rounds differently on each machine, which would make results irreproducible.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_get_controller = cache(ThreadpoolController)
_lock = threading.Lock()

# A stack with one entry for each active `with` block. The bottom entry holds the limits to
# restore, and the others are None.
_active_limits: list[Any] = []


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the `with` block.

    The limit applies to the whole process. If several threads use this at once, the first to
    enter sets the limit, and the last to leave restores the original one.
    """
    with _lock:
        if _active_limits:
            _active_limits.append(None)
        else:
            _active_limits.append(_get_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _active_limits.pop()
            if limit is not None:
                limit.restore_original_limits()
