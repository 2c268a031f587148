"""Finding the cohort that a result was made from."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import compute

from streamhaar.execution.sources import Finished, Source
from streamhaar.method.records import Array, Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of
from streamhaar.stages.checksums import checksums
from streamhaar.stages.segment.plan import Pending
from streamhaar_storage import opening
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import PathLike
from streamhaar_storage.model.cohort import Cohort, checked_cohort
from streamhaar_storage.model.reads import Reads, loaded, track_reads
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.stores.metadata import is_store
from streamhaar_storage.stores.results import is_imported

CohortLike: TypeAlias = xr.Dataset | pd.DataFrame | PathLike | Iterable[PathLike]


def input_of(source: Source, given: CohortLike | None = None) -> Cohort:
    """The cohort, with the result's probes and variables. Its values are not read."""
    if given is None and source.cohort is not None:
        return source.cohort
    if is_imported(source.provenance):
        raise InputError(
            "these segments were imported, and have no signal; call them by levels or threshold, "
            "or segment the probes that they were made from"
        )
    recorded = source.provenance["input"]
    if isinstance(given, pd.DataFrame):
        given = opening.open_cohorts([given], ReadOptions(**recorded["read_options"]), "merged")[0]
    elif not isinstance(given, xr.Dataset):
        paths = recorded["places"] if given is None else given
        options = source.location.options if source.location else None
        locations = opening.locations_of(paths, options) if paths else []
        if given is None and source.location and len(locations) == 1:
            beside = source.location.parent / locations[0].name  # a run's folder may have moved
            locations = [beside] if not locations[0].exists() and is_store(beside) else locations
        if given is None and not (paths and all(at.exists() or is_store(at) for at in locations)):
            where = (
                f"is no longer at {some_of(recorded['places'])}" if paths else "was never a file"
            )
            remedy = "say where it is, with --cohort or cohort="
            raise InputError(f"this result's input {where}; {remedy}")
        read = ReadOptions(**recorded["read_options"] | {"samples": None})
        if is_store(locations[0]):  # its sites are joined again, unless it holds them
            is_same = [at.place for at in locations] == recorded["places"]
            read = ReadOptions(alleles=read.alleles if is_same else ())
        given = opening.open_cohorts(locations, read, "merged")[0]
    cohort = checked_cohort(given)
    if cohort.probes != source.probes or not set(recorded["variables"]) <= set(cohort.tracks):
        raise changed_input("its probes or variables")
    return cohort.only(recorded["variables"])


def rows_in(cohort: Cohort, names: Array) -> Array:
    rows = {name: row for row, name in enumerate(cohort.samples)}
    if missing := [name for name in names if name not in rows]:
        raise changed_input(f"its samples, which lack {some_of(missing)},")
    return np.array([rows[name] for name in names], np.int64)


def check_unchanged(source: Source, rows: Array, cohort: Cohort) -> None:
    """For a stored result. It reads only the samples whose files have been touched."""
    if cohort is source.cohort or not isinstance(source, Finished):
        return
    places, recorded = rows_in(cohort, source.names[rows]), source.samples[rows]
    pending = Pending(cohort, Settings(**source.provenance["settings"]))
    if (changed := pending.changed(places, pending.stamps()[places], recorded)).any():
        raise changed_input(f"the values of sample {source.names[rows][changed.argmax()]!r}")


def check_values(tracks: dict[str, Array], names: Array, recorded: Any) -> None:
    """Whole samples, against the checksums that a result recorded."""
    if (changed := checksums(tracks, 0) != recorded).any():
        raise changed_input(f"the values of sample {names[changed.argmax()]!r}")


def read_sample(cohort: Cohort, row: int, probes: slice, checksum: int | None = None) -> Reads:
    """Some of a sample's probes. If they are all of them, a `checksum` is checked."""
    if probes.start == probes.stop:
        return {"log2": np.empty((1, 0))}
    tracks = loaded(*compute(*track_reads(cohort, np.array([row]), [probes.start, probes.stop])))
    if probes.stop - probes.start == len(cohort.probes) and checksum is not None:
        check_values(tracks, cohort.samples[row:], checksum)
    return tracks


def sample_signal(source: Finished, name: str, probes: slice, given: CohortLike | None) -> Signal:
    cohort, checksum = input_of(source, given), source.samples["checksum"][source.names == name][0]
    row = rows_in(cohort, np.array([name], object))[0]
    return signal_of(read_sample(cohort, row, probes, checksum))


def changed_input(what: str) -> InputError:
    return InputError(
        f"the input has changed: {what} are not what was segmented; give the original with "
        "--cohort, or segment again"
    )
