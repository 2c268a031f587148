"""The decorators that compile functions with numba. All of numba's options are set here.

- `kernel` is for a function that Python calls.
- `kernel_helper` is for a function that only compiled code calls.
- `inline_helper` is for a helper that allocates no arrays.
- `summing_helper` is for a helper that allocates no arrays and whose sums may be reordered.

All compiled code releases the GIL, and division by zero gives infinity or NaN, as in NumPy.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from streamhaar.method.jit import notice
from streamhaar.method.jit.cache_key import source_digest
from streamhaar.method.jit.compiler import HelperCompiler, HelperDispatcher, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _FaultTolerantCache(FunctionCache):  # type: ignore[misc]
    """A disk cache in which a full disk or a damaged entry costs a compilation, never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first loads everything that it can compile, and SciPy too.
            # Running cached code needs only numba's runtime.
            rtsys.initialize(target_context)
            cached = self._load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise nearly anything.
            with suppress(OSError):
                self.flush()
            cached = None
        if cached is None:
            notice.announce_compilation()
        return cached

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled on first use and cached on disk."""
    # numba notices edits only to a function's own file. Its name is part of the cache key, so a
    # digest in the name makes the key cover everything that the file imports.
    digest = source_digest(Path(function.__code__.co_filename))
    function.__qualname__ += f"_{digest}"
    compiled = numba.njit(**_COMMON_OPTIONS, pipeline_class=KernelCompiler)(function)
    # There is no cache if neither the package's folder nor the home folder is writable.
    with suppress(RuntimeError, OSError):
        compiled._cache = _FaultTolerantCache(function)
    return cast(Function, compiled)


def kernel_helper(function: Function) -> Function:
    """Mark a function that only kernels and other helpers call. Python cannot call it."""
    return _helper(function)


def inline_helper(function: Function) -> Function:
    """Mark a helper that allocates no arrays, and so needs no reference counting.

    It is always inlined, because a call would copy every field of every array in its arguments.
    """
    return _helper(function, _nrt=False, forceinline=True)


def summing_helper(function: Function) -> Function:
    """Mark a helper that allocates no arrays and whose additions the compiler may reorder.

    Reordering lets a sum be vectorised, but its last bits then depend on the processor. No
    breakpoint may depend on such a sum.
    """
    return _helper(function, _nrt=False, fastmath={"reassoc"})


def _helper(function: Function, **options: Any) -> Function:
    options |= _COMMON_OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    dispatcher = HelperDispatcher(function, targetoptions=options, pipeline_class=HelperCompiler)
    return cast(Function, dispatcher)
