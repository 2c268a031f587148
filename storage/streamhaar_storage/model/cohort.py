"""A user's Dataset, checked and ready to be read block by block."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamhaar_storage.deferred import is_instance, pd, xr
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.lazy import DASK_ARRAY, XARRAY_READER, Array, LazyArray, unwrapped
from streamhaar_storage.model.genome.builds import GENOME, stated_name
from streamhaar_storage.model.probe_variables import ProbeValues
from streamhaar_storage.model.probes import Probes, as_text, checked_probes, chromosome_runs
from streamhaar_storage.model.regions import parse_region, probes_in
from streamhaar_storage.model.tracks import PROBE_VARIABLES, TRACKS, Track

NORMALISED, REFERENCE = "streamhaar_normalised", "streamhaar_reference"  # attributes


@dataclass(frozen=True, eq=False)
class Cohort:
    samples: Array  # names, as objects
    probes: Probes
    tracks: dict[str, Track]
    sources: tuple[str, ...]  # the store or files that it came from, if any
    read_options: dict[str, Any]  # how the files were read
    from_xarray: bool  # rather than from open_cohort
    annotations: dict[str, Any]  # a value for each sample; read with `[:]`
    probe_variables: dict[str, LazyArray] = field(default_factory=dict)  # such as `gene`
    normalised: str = ""  # the track that `normalise` made its ratios from
    reference: int | None = None  # how many samples it compared them with

    @property
    def comes_from_tasks(self) -> bool:
        """A task reads a store for itself, but a Dask array's chunks come from other tasks."""
        return any(is_instance(track.data, DASK_ARRAY) for track in self.tracks.values())

    @property
    def is_derived(self) -> bool:
        return any(track.is_derived for track in self.tracks.values())

    @property
    def chunks(self) -> dict[str, int]:
        """Of its first track, which the layout follows."""
        return next(iter(self.tracks.values())).chunks

    def only(self, names: Iterable[str]) -> Cohort:
        """With those of the named tracks that it has."""
        return replace(self, tracks={n: self.tracks[n] for n in names if n in self.tracks})


def checked_cohort(dataset: xr.Dataset, signal: str = "log2") -> Cohort:
    """Reads the coordinates, and no signal."""
    if not isinstance(dataset, xr.Dataset):
        raise misplaced(dataset, "a cohort, which is an xarray.Dataset")
    sources = tuple(dataset.encoding.get("files", ())) or (dataset.encoding.get("source"),)
    sources = tuple(str(source) for source in sources if source)
    source = sources[0] if len(sources) == 1 else "the cohort"
    missing = [
        name for name in (signal, "sample", "chrom", "position") if name not in dataset.variables
    ]
    if missing:
        raise InputError(
            f"{source} has no {some_of(missing)}; a cohort needs log2 (sample, probe), sample, "
            "chrom (probe) and position (probe). Rename or add the variables"
            + ", or make log2 from its depth with normalise"
            * ("depth" in dataset.variables)
        )
    samples = _sample_names(dataset["sample"].values, source)
    vectors = [_vector(dataset, name, source) for name in ("chrom", "position", "end")]
    if not dataset.sizes["probe"] or not len(samples):
        raise InputError(f"{source} has no samples or no probes; check the selection")
    tracks = {name: _track(dataset, name, source) for name in TRACKS if name in dataset.variables}
    if tracks[signal].is_shared and len(samples) > 1:
        raise InputError(f"{source}: {signal} has no sample dimension; give it (sample, probe)")
    probes = checked_probes(vectors[0], vectors[1], vectors[2], source, _stated(dataset))
    options = dataset.encoding.get("read_options")
    annotations = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.dims == ("sample",) and name != "sample"
    }
    return Cohort(
        samples,
        probes,
        tracks,
        sources,
        options or {},
        options is None,
        annotations,
        _probe_variables(dataset, source),
        str(dataset.attrs.get(NORMALISED, "")),
        int(dataset.attrs[REFERENCE]) if REFERENCE in dataset.attrs else None,
    )


def cohort_of_arrays(
    samples: Array,
    tracks: dict[str, LazyArray],
    vectors: dict[str, LazyArray],
    sources: tuple[str, ...],
    read_options: dict[str, Any],
    load: bool,
    stated: str | None = None,
) -> Cohort:
    """What `checked_cohort` makes of a Dataset of these arrays, with no need of xarray."""

    def track(array: LazyArray) -> Track:
        if load:
            return Track(array[:])
        return Track(array, chunks=dict(zip(("sample", "probe"), array.chunks, strict=True)))

    source = sources[0] if len(sources) == 1 else "the cohort"
    names = _sample_names(samples, source)
    places = {n: v[:] if load else v for n, v in vectors.items() if n not in PROBE_VARIABLES}
    probes = checked_probes(places["chrom"], places["position"], places.get("end"), source, stated)
    held = {name: track(tracks[name]) for name in TRACKS if name in tracks}
    variables: dict[str, LazyArray] = {
        n: ProbeValues(vectors[n], kind) for n, kind in PROBE_VARIABLES.items() if n in vectors
    }
    return Cohort(names, probes, held, sources, read_options, False, {}, variables)


def _probe_variables(dataset: xr.Dataset, source: str) -> dict[str, LazyArray]:
    """A variable that only shares a name with one of ours is the user's own, and is left alone."""
    return {
        name: ProbeValues(_vector(dataset, name, source), kind)
        for name, kind in PROBE_VARIABLES.items()
        if name in dataset.variables
        and dataset.variables[name].dims == ("probe",)
        and (kind.is_text or dataset.variables[name].dtype.kind in "fiub")
    }


def misplaced(given: Any, wanted: str) -> InputError:
    """Says which function does take what was given."""
    remedies: list[tuple[Any, str]] = [
        (str | os.PathLike, "open it first, with streamhaar.open_cohort(path)"),
        (xr.DataArray, 'pass its Dataset, or array.to_dataset(name="log2"), to streamhaar.segment'),
        (xr.Dataset, "it is a cohort already: pass it to streamhaar.segment"),
        (pd.DataFrame, "make it a cohort with streamhaar.open_cohort(table)"),
        (np.ndarray | pd.Series, "for one sample's values, call streamhaar.segment_array"),
    ]
    otherwise = "streamhaar.open_cohort takes paths, and streamhaar.segment_array plain values"
    remedy = next((words for kind, words in remedies if isinstance(given, kind)), otherwise)
    return InputError(f"expected {wanted}, not a {type(given).__name__}; {remedy}")


def unread_probes(dataset: xr.Dataset) -> Probes:
    """Without reading, checking or identifying the positions: enough to look one up."""
    chrom, position, end = (
        _vector(dataset, name, "the cohort") for name in ("chrom", "position", "end")
    )
    if chrom is None or position is None:
        raise InputError("a cohort needs chrom (probe) and position (probe); add them")
    return Probes(*chromosome_runs(chrom, "the cohort"), position, end, "", _stated(dataset))


def _stated(dataset: xr.Dataset) -> str | None:
    return stated_name(dataset.attrs.get(GENOME))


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
    return variable.data if is_instance(data, XARRAY_READER) else data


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
    if Track(data).is_derived:
        sizes = dict(zip(dims, data.chunks, strict=True))
    elif not isinstance(data, np.ndarray):
        stored = variable.encoding.get("preferred_chunks", {})
        sizes |= {dim: int(np.max(stored[dim])) for dim in dims if dim in stored}
        if variable.chunks:
            in_dask = {dim: max(chunks) for dim, chunks in zip(dims, variable.chunks, strict=True)}
            sizes = in_dask if is_instance(data, DASK_ARRAY) or not stored else sizes
    return Track(data, dims, {"sample": 1} | sizes)


def _data(variable: Any) -> Any:
    if not isinstance(variable.dtype, np.dtype):  # a column of pandas', such as its strings
        return np.asarray(variable.data)
    if variable.chunks:
        return unwrapped(variable.data)
    # Opened with chunks=None, a variable reads when sliced, and `.values` would read it all.
    return variable.values if variable._in_memory else variable


def sample_rows(names: Array, wanted: Any) -> Array:
    """In the cohort's order."""
    wanted = np.asarray(wanted).ravel().tolist() if hasattr(wanted, "shape") else wanted
    wanted = [as_text(name) for name in ([wanted] if isinstance(wanted, str) else wanted)]
    rows = pd.Index([as_text(name) for name in names], dtype=object).get_indexer(wanted)
    if not len(rows) or (rows < 0).any():
        unknown = some_of([name for name, row in zip(wanted, rows, strict=True) if row < 0])
        raise InputError(
            f"there is no sample {unknown or 'in the selection'}; choose from "
            f"{some_of(list(names))}"
        )
    return np.unique(rows)


def select_from_cohort(cohort: xr.Dataset, samples: Any, region: str | None) -> xr.Dataset:
    if not isinstance(cohort, xr.Dataset | xr.DataArray):
        raise misplaced(cohort, "a cohort, which is an xarray.Dataset")
    if region is not None:
        probes = unread_probes(cohort)
        cohort = cohort.isel(probe=probes_in(probes, parse_region(region, probes)))
    if samples is not None:
        cohort = cohort.isel(sample=sample_rows(cohort["sample"].values, samples))
    return cohort
