"""Large libraries, imported on first use. Together they take longer than a small job does."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["da", "dask", "is_instance", "pd", "xr", "zarr"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # pickle and inspect ask for these
            raise AttributeError(name)
        return getattr(importlib.import_module(self._module), name)


if TYPE_CHECKING:
    import dask
    import dask.array as da
    import pandas as pd
    import xarray as xr
    import zarr
else:
    dask, da, pd, xr, zarr = map(_Deferred, ("dask", "dask.array", "pandas", "xarray", "zarr"))


def is_instance(value: object, *kinds: str) -> bool:
    """Of any class so named, such as "pandas.DataFrame". Before its import, nothing can be one."""
    names = (kind.rpartition(".") for kind in kinds)
    return any(isinstance(value, getattr(sys.modules.get(at), name, ())) for at, _, name in names)


class _NoPandas:
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError(name=fullname)


def keep_pandas_from_arrow() -> None:
    """pyarrow imports pandas for its first array, only to ask whether it was given a Series.

    From now on it takes a Series for a plain sequence, so this is for jobs that give it none.
    """
    if "pandas" not in sys.modules:
        import pyarrow as pa

        sys.meta_path.insert(0, finder := _NoPandas())
        try:
            pa.array([])
        finally:
            sys.meta_path.remove(finder)
