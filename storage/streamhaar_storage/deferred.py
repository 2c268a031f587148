"""Stand-ins for large libraries, which import the library when it is first used.

Importing Dask, pandas, xarray and Zarr takes longer than a small job does. Modules on the
command's start-up path therefore write `from streamhaar_storage.deferred import pd`, and use `pd`
as usual. Type checkers see the real modules.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["da", "dask", "is_instance", "pd", "xr", "zarr"]


class _DeferredModule:
    """Forwards attribute look-ups to a module, and imports it at the first one."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # pickle and inspect ask for these, and must not cause an import
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import dask
    import dask.array as da
    import pandas as pd
    import xarray as xr
    import zarr
else:
    dask = _DeferredModule("dask")
    da = _DeferredModule("dask.array")
    pd = _DeferredModule("pandas")
    xr = _DeferredModule("xarray")
    zarr = _DeferredModule("zarr")


def is_instance(value: object, *class_names: str) -> bool:
    """Test `value` against classes given by name, such as "pandas.DataFrame", without an import.

    If a class's module has not been imported yet, nothing can be an instance of it.
    """
    for dotted_name in class_names:
        module_name, _, class_name = dotted_name.rpartition(".")
        loaded_class = getattr(sys.modules.get(module_name), class_name, None)
        if loaded_class is not None and isinstance(value, loaded_class):
            return True
    return False


class _PandasBlocker:
    """An import hook that makes pandas appear not to be installed."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError(name=fullname)


def stop_arrow_importing_pandas() -> None:
    """Convince pyarrow that pandas is not installed, unless pandas is already imported.

    pyarrow imports pandas when it builds its first array, only to check whether it was given a
    Series, and it remembers a failure. From then on it treats a Series as a plain sequence, so
    call this only in jobs that never give it one.
    """
    if "pandas" in sys.modules:
        return
    import pyarrow as pa

    blocker = _PandasBlocker()
    sys.meta_path.insert(0, blocker)
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(blocker)
