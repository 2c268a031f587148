"""The one place where numba's options are set."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from streamhaar.method.jit import notice
from streamhaar.method.jit.cache_key import source_digest
from streamhaar.method.jit.pipelines import Inner, KernelCompiler, Translator

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged entry costs a compilation, and never the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first load all that it can compile, and SciPy. Running needs only this.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:  # damaged pickles raise nearly anything
            with suppress(OSError):
                self.flush()
            found = None
        if found is None:
            notice.compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """A function that Python calls. It is compiled on first use and cached on disk."""
    # numba notices edits to a function's own file only, so key its cache on all that it imports.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}"
    compiled = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler)(function)
    with suppress(RuntimeError, OSError):  # neither the package nor the home folder is writable
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


def _inner(function: Function, **options: Any) -> Function:
    options |= _OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    return cast(Function, Inner(function, targetoptions=options, pipeline_class=Translator))


def step(function: Function) -> Function:
    """A function that only kernels call."""
    return _inner(function)


def leaf(function: Function) -> Function:
    """A step that allocates nothing, and so needs no reference counting.

    It is inlined, because a call copies every field of every array in its arguments.
    """
    return _inner(function, _nrt=False, forceinline=True)


def summation(function: Function) -> Function:
    """A leaf whose additions may be reordered. No breakpoint may depend on one."""
    return _inner(function, _nrt=False, fastmath={"reassoc"})
