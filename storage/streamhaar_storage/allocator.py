"""Hints that tell glibc's allocator whether to keep freed memory or return it to the system.

glibc serves allocations above its "mmap threshold" with fresh pages, and returns those pages as
soon as they are freed. That keeps the process small, but every new array then pays for its page
faults. A high threshold is therefore faster, and a low one uses less memory. See mallopt(3).
"""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# Parameter numbers for `mallopt`, from glibc's <malloc.h>.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

_HIGH_THRESHOLD_BYTES = 31 << 20  # just under 32 MiB, the most to which glibc raises it by itself
_LOW_THRESHOLD_BYTES = 1 << 20


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse, so that the next batch does not fault it in again.

    glibc raises its threshold to the size of the largest allocation that has been freed, so it is
    enough to allocate and drop one large array. The array's pages are never touched.
    """
    np.empty(_HIGH_THRESHOLD_BYTES, np.uint8)


@contextmanager
def freed_memory_returned() -> Iterator[None]:
    """Within this context, return the memory of large arrays to the system when they are freed.

    Afterwards, glibc is as `keep_freed_memory` leaves it. With another C library, this does
    nothing.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)

    def set_threshold(size: int) -> None:
        libc.mallopt(_M_MMAP_THRESHOLD, size)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * size)

    set_threshold(_LOW_THRESHOLD_BYTES)
    libc.malloc_trim(0)
    try:
        yield
    finally:
        set_threshold(_HIGH_THRESHOLD_BYTES)
