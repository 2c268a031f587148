"""Opening a cohort store: ours, a user's own in Zarr or netCDF, or VCF Zarr."""

from __future__ import annotations

import hashlib
import warnings
from typing import Any

import numpy as np
import zarr

from streamhaar_storage.deferred import xr
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.probes import ChromosomeRuns, chromosome_names
from streamhaar_storage.model.tracks import PROBE_VARIABLES, TRACKS
from streamhaar_storage.stores.annotations import ANNOTATIONS
from streamhaar_storage.stores.arrays import StoredArray, zarr_store
from streamhaar_storage.stores.documents import check_depth, too_deep
from streamhaar_storage.stores.generations import GENERATION
from streamhaar_storage.stores.metadata import KIND, VERSION, Store, kind_of, open_store
from streamhaar_storage.stores.netcdf import is_netcdf, open_netcdf
from streamhaar_storage.stores.vcf_zarr import open_vcf_zarr

RUNS = "streamhaar_chromosomes"
_OURS = (KIND, VERSION, GENERATION, "coordinates")
_CF_CODING = {"scale_factor", "add_offset", "missing_value", "_FillValue", "_Unsigned"}


def open_cohort_store(location: Location) -> xr.Dataset:
    if is_netcdf(location):
        dataset = open_netcdf(location)
    elif kind_of(location):
        dataset = dataset_of(open_store(location, "cohort"))
    else:
        try:
            dataset = _theirs(location)
        except RecursionError:
            raise too_deep(location) from None
    dataset.encoding |= {"source": location.place, "read_options": {}}
    return dataset


def chrom_digest(store: Location) -> str:
    """Of the stored bytes of `chrom`, which are few. It shows whether anyone has edited it."""
    digest = hashlib.sha256()
    for key in sorted((store / "chrom/c").files()):
        digest.update((store / "chrom/c" / key).read() or b"")
    return digest.hexdigest()


def dataset_of(store: Store) -> xr.Dataset:
    arrays: dict[str, Any] = dict(store.arrays)
    attrs = dict(store.attrs)
    # Decoding a name for every probe would take longer than segmenting a sample.
    runs = attrs.pop(RUNS, None)
    if runs and runs["digest"] == chrom_digest(store.location):
        names, bounds = chromosome_names(runs["names"]), np.array(runs["bounds"], np.int64)
        arrays["chrom"] = ChromosomeRuns(names, bounds, arrays["chrom"].chunks[0])
    annotations = attrs.pop(ANNOTATIONS, {})
    known = {name: ("sample", arrays.pop(array)[:]) for name, array in annotations.items()}
    variables = {
        name: (
            array.dims if name != "chrom" else "probe",
            array[:] if name == "sample" else array.to_dask(),
        )
        for name, array in arrays.items()
    }
    attrs = {key: value for key, value in attrs.items() if key not in _OURS}
    dataset = xr.Dataset(variables | known, attrs=attrs)
    coordinates = ("chrom", "position", "end", *PROBE_VARIABLES)
    return dataset.set_coords([name for name in coordinates if name in dataset])


def _theirs(location: Location) -> xr.Dataset:
    try:
        group = zarr.open_group(zarr_store(location, read_only=True), mode="r")
    except (FileNotFoundError, ValueError, TypeError, AttributeError):
        raise InputError(f"{location} is no Zarr group; give a cohort store, or files") from None
    arrays = dict(group.arrays())
    check_depth([dict(group.attrs), *(dict(one.attrs) for one in arrays.values())], location)
    if "variant_contig" in arrays:
        return open_vcf_zarr(location, arrays)
    # Zarr 2 gives every array a fill value, by default 0, which xarray would take for missing.
    decode = {
        name: array.fill_value != 0 or array.metadata.zarr_format == 3
        for name, array in arrays.items()
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
        try:
            dataset: xr.Dataset = xr.open_zarr(group.store, mask_and_scale=decode)
        except KeyError:
            raise InputError(f"{location} has no dimension names; save it with xarray") from None
    for name in (name for name in arrays if not decode[name] and name in dataset.variables):
        stored = dataset[name].variable.copy(deep=False)
        stored.attrs.pop("_FillValue", None)
        if "_FillValue" in arrays[name].attrs:
            stored.attrs["_FillValue"] = arrays[name].attrs["_FillValue"]
        elif name in TRACKS and _chose_zero_for_missing(name, arrays):
            warn(f"{location}: {name} was saved with a _FillValue of 0, so its zeros are missing")
            stored.attrs["_FillValue"] = 0
        if not _CF_CODING.isdisjoint(stored.attrs):
            dataset[name] = xr.decode_cf(xr.Dataset({name: stored}))[name].variable
    for name in TRACKS:
        if name in dataset and _is_stored_plainly(dataset[name], arrays[name]):
            dataset[name].data = StoredArray(location, arrays[name], ours=False).to_dask()
    return dataset


def _chose_zero_for_missing(name: str, arrays: dict[str, zarr.Array[Any]]) -> bool:
    """xarray writes a fill value of 0 only when told to; zarr itself does so for every array.

    xarray's marks are a list of coordinates on the array, and other arrays with no fill value.
    """
    attrs = arrays[name].attrs
    by_xarray = "coordinates" in attrs and any(one.fill_value is None for one in arrays.values())
    return by_xarray and "missing_value" not in attrs


def _is_stored_plainly(variable: xr.DataArray, array: zarr.Array[Any]) -> bool:
    encoding = variable.encoding
    coded = {"scale_factor", "add_offset", "missing_value"} & set(encoding)
    return (
        not coded and variable.dtype == array.dtype and np.isnan(encoding.get("_FillValue", np.nan))
    )
