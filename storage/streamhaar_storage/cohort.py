"""A user's Dataset, checked and ready to be read block by block."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from xarray.core.indexing import ImplicitToExplicitIndexingAdapter

from .errors import InputError, some_of
from .lazy import Array, unwrapped
from .probes import Probes, as_text, checked_probes, chromosome_runs

TRACKS = ("log2", "weight", "intensity")
SIDES = {"weight": "weights", "intensity": "intensities"}  # as messages call them
NEUTRAL = {"log2": np.nan, "weight": 1.0, "intensity": np.nan}  # for a sample that lacks a track


@dataclass(frozen=True, eq=False)
class Track:
    """A variable with a value for each probe, and perhaps for each sample."""

    data: Any  # NumPy, Dask, or a lazy reader
    dims: tuple[str, ...]
    chunks: dict[str, int]

    @property
    def is_shared(self) -> bool:
        return "sample" not in self.dims


@dataclass(frozen=True, eq=False)
class Cohort:
    samples: Array  # names, as objects
    probes: Probes
    tracks: dict[str, Track]
    sources: tuple[str, ...]  # the store or files that it came from, if any
    read_options: dict[str, Any]  # how the files were read
    from_xarray: bool  # rather than from open_cohort


def checked_cohort(dataset: xr.Dataset) -> Cohort:
    """Reads the coordinates, and no signal."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"a cohort is an xarray.Dataset, not a {type(dataset).__name__}; "
            "open files and stores with streamhaar.open_cohort"
        )
    sources = tuple(dataset.encoding.get("files", ())) or (dataset.encoding.get("source"),)
    sources = tuple(str(source) for source in sources if source)
    source = sources[0] if len(sources) == 1 else "the cohort"
    missing = [
        name for name in ("log2", "sample", "chrom", "position") if name not in dataset.variables
    ]
    if missing:
        raise InputError(
            f"{source} has no {some_of(missing)}; a cohort needs log2 (sample, probe), sample, "
            "chrom (probe) and position (probe). Rename or add the variables"
        )
    samples = _sample_names(dataset["sample"].values, source)
    vectors = [_vector(dataset, name, source) for name in ("chrom", "position", "end")]
    if not dataset.sizes["probe"] or not len(samples):
        raise InputError(f"{source} has no samples or no probes; check the selection")
    tracks = {name: _track(dataset, name, source) for name in TRACKS if name in dataset.variables}
    if tracks["log2"].is_shared and len(samples) > 1:
        raise InputError(f"{source}: log2 has no sample dimension; give it (sample, probe)")
    probes = checked_probes(vectors[0], vectors[1], vectors[2], source)
    options = dataset.encoding.get("read_options")
    return Cohort(samples, probes, tracks, sources, options or {}, options is None)


def unread_probes(dataset: xr.Dataset) -> Probes:
    """Without reading, checking or identifying the positions: enough to look one up."""
    chrom, position, end = (
        _vector(dataset, name, "the cohort") for name in ("chrom", "position", "end")
    )
    if chrom is None or position is None:
        raise InputError("a cohort needs chrom (probe) and position (probe); add them")
    return Probes(*chromosome_runs(chrom, "the cohort"), position, end, "")


def _sample_names(values: Array, source: str) -> Array:
    names = [as_text(name) for name in np.atleast_1d(values).tolist()]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{source} repeats the sample names {some_of(repeated)}; make them unique")
    return np.array(names, object)


def _vector(dataset: xr.Dataset, name: str, source: str) -> Any:
    if name not in dataset.variables:
        return None
    variable = dataset.variables[name]
    if variable.dims != ("probe",):
        raise InputError(f"{source}: {name} has dimensions {variable.dims}; give it (probe) alone")
    data = _data(variable)
    # xarray's own reader does not tell its length or chunks, so it stays inside its Dask array.
    return variable.data if isinstance(data, ImplicitToExplicitIndexingAdapter) else data


def _track(dataset: xr.Dataset, name: str, source: str) -> Track:
    variable = dataset.variables[name]
    dims = tuple(map(str, variable.dims))
    if sorted(dims) not in (["probe"], ["probe", "sample"]) or variable.dtype.kind not in "fiub":
        raise InputError(
            f"{source}: {name} holds {variable.dtype} over {dims}; give it numbers over "
            "(sample, probe)"
        )
    data = _data(variable)
    sizes = dict.fromkeys(dims, 1)
    if not isinstance(data, np.ndarray):
        stored = variable.encoding.get("preferred_chunks", {})
        sizes |= {dim: int(np.max(stored[dim])) for dim in dims if dim in stored}
        if variable.chunks:
            own = {dim: max(chunks) for dim, chunks in zip(dims, variable.chunks, strict=True)}
            sizes = own if isinstance(data, da.Array) or not stored else sizes
    return Track(data, dims, {"sample": 1} | sizes)


def _data(variable: Any) -> Any:
    if not isinstance(variable.dtype, np.dtype):  # a column of pandas', such as its strings
        return np.asarray(variable.data)
    if variable.chunks:
        return unwrapped(variable.data)
    # Opened with chunks=None, a variable reads when sliced, and `.values` would read it all.
    return variable.values if variable._in_memory else variable
