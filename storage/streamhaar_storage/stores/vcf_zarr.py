"""VCF Zarr, as bio2zarr writes it, seen as a cohort."""

from __future__ import annotations

from typing import Any

import numpy as np
import zarr

from streamhaar_storage.deferred import xr
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.probes import ChromosomeRuns, as_text
from streamhaar_storage.stores.arrays import StoredArray

_NEEDED = ("call_LRR", "sample_id", "contig_id", "variant_contig", "variant_position")


def open_vcf_zarr(location: Location, arrays: dict[str, zarr.Array[Any]]) -> xr.Dataset:
    missing = [name for name in _NEEDED if name not in arrays]
    if missing:
        raise InputError(
            f"{location} is VCF Zarr without {some_of(missing)}; convert a VCF that has FORMAT/LRR"
        )
    # bio2zarr leaves out chunks that are all zero, so an absent chunk is no fault here.
    lrr, samples, contigs, contig, position = (
        StoredArray(location, arrays[name], ours=False) for name in _NEEDED
    )
    if lrr.dtype.kind != "f" or lrr.shape[2:] not in ((), (1,)):
        raise InputError(f"{location}: call_LRR must hold one Float for each call; check the VCF")
    numbers = contig[:]
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(numbers)) + 1, [len(numbers)]])
    names = np.array([as_text(name) for name in contigs[:]], object)[numbers[bounds[:-1]]]
    runs = ChromosomeRuns(names, bounds, lrr.chunks[0])
    in_one_run_each = len(set(names)) == len(names)
    tracks = {"log2": lrr}
    if "call_BAF" in arrays:
        baf = StoredArray(location, arrays["call_BAF"], ours=False)
        if baf.dtype.kind == "f" and baf.shape in (lrr.shape[:2], (*lrr.shape[:2], 1)):
            tracks["baf"] = baf
    return xr.Dataset(
        {
            name: (("probe", "sample"), one.to_dask() if one.ndim == 2 else one.to_dask()[..., 0])
            for name, one in tracks.items()
        },
        coords={
            "sample": np.array([as_text(name) for name in samples[:]], object),
            "chrom": ("probe", runs.to_dask() if in_one_run_each else runs[:]),
            "position": ("probe", position.to_dask()),
        },
    )
