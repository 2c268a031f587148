"""A cohort Dataset in a netCDF file, opened lazily."""

from __future__ import annotations

import os
from importlib.util import find_spec
from math import prod
from typing import Any

import numpy as np

from streamhaar_storage.deferred import xr
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.tracks import TRACKS

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": None}
_UNWRITTEN = 9.969209968386869e36  # the format's own fill value for floats
_CHUNK = 1 << 22  # values, where the file has no chunks of its own


def is_netcdf(location: Location) -> bool:
    return _magic(location) in _ENGINES


def open_netcdf(location: Location) -> xr.Dataset:
    engine = _ENGINES[_magic(location)]
    if engine is None:
        raise InputError(f"{location} is CDF-5, which is not read; convert it with `nccopy -4`")
    if engine == "h5netcdf" and not (find_spec("h5netcdf") and find_spec("h5py")):
        raise InputError(f"{location}: reading netCDF-4 needs `pip install 'streamhaar[netcdf]'`")
    fs, path = location.filesystem()
    try:
        file = location.url if location.is_local else fs.open(path, "rb")
        if engine == "h5netcdf":
            _check_is_cohort(file, location)
        dataset = xr.open_dataset(file, engine=engine, cache=False)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{location} is truncated, damaged or no netCDF file ({error}); copy it again"
        ) from None
    for name in (name for name in TRACKS if name in dataset):
        track = dataset[name]
        lazy = track.to_dataset().reset_coords(drop=True)
        lazy = lazy.chunk(_chunks(track), token=f"{location.place}{fs.ukey(path)}")
        values = lazy[name]
        if track.dtype.kind == "f" and "_FillValue" not in track.encoding:
            values = values.where(values != np.array(_UNWRITTEN, track.dtype))
        dataset[name] = values.variable
    return dataset


def _check_is_cohort(file: Any, location: Location) -> None:
    """Many programs write HDF5, and xarray fails on their files in many ways."""
    import h5py

    with h5py.File(file, "r") as root:
        arrays = map(root.get, root)
        if not any(
            isinstance(one, h5py.Dataset) and "DIMENSION_LIST" in one.attrs for one in arrays
        ):
            raise InputError(
                f"{location} is HDF5, but no cohort: it holds {some_of(list(root)) or 'nothing'}, "
                "and no array with named dimensions. Save a Dataset with log2 (sample, "
                "probe), sample, chrom and position by xarray's to_netcdf, or export a table"
            )


def _magic(location: Location) -> bytes:
    if not location.is_local:
        details = location.details()
        return (location.read(slice(0, 4)) or b"") if details and details["size"] != 0 else b""
    if not os.path.isfile(location.url):
        return b""
    with open(location.url, "rb") as file:
        return file.read(4)


def _chunks(track: xr.DataArray) -> dict[Any, int]:
    rows = max(_CHUNK // max(prod(track.shape[1:]), 1), 1)
    return dict(track.encoding.get("preferred_chunks") or dict.fromkeys(track.dims[:1], rows))
