"""A hint to the C library's allocator."""

import numpy as np


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps freed memory for the next batch, and does
    not hand it back to be faulted in again. The block itself is never touched.
    """
    np.empty(31 << 20, np.uint8)
