"""Finding the cohort that a result was made from."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import xarray as xr
from dask.base import compute

from streamhaar_storage import opening
from streamhaar_storage.blocks import signal_reads
from streamhaar_storage.cohort import Cohort, checked_cohort
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.location import PathLike
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.stores.identity import sample_stamps
from streamhaar_storage.stores.metadata import is_store

from ..method.records import Array, Signal
from ..method.settings import Settings
from ..method.signal import as_signal
from . import steps
from .sources import Finished, Pending, Source

CohortLike = xr.Dataset | PathLike | Iterable[PathLike]


def input_of(source: Source, given: CohortLike | None = None) -> Cohort:
    """The cohort, with the result's probes and variables. Its values are not read."""
    if given is None and source.cohort is not None:
        return source.cohort
    recorded = source.provenance["input"]
    if not isinstance(given, xr.Dataset):
        paths = recorded["places"] if given is None else given
        options = source.location.options if source.location else None
        locations = opening.locations_of(paths, options) if paths else []
        if given is None and not (
            locations and all(at.exists() or is_store(at) for at in locations)
        ):
            where = (
                f"is no longer at {some_of(recorded['places'])}"
                if locations
                else "was never a file"
            )
            raise InputError(
                f"this result's input {where}; say where it is, with --cohort or cohort="
            )
        read = ReadOptions() if is_store(locations[0]) else ReadOptions(**recorded["read_options"])
        given = opening.open_cohorts(locations, read, "merged")[0]
    cohort = checked_cohort(given)
    if cohort.probes != source.probes or not set(recorded["variables"]) <= set(cohort.tracks):
        raise changed_input("its probes or variables")
    return replace(cohort, tracks={name: cohort.tracks[name] for name in recorded["variables"]})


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
    stamps = sample_stamps(cohort)[places]
    doubted = np.flatnonzero((stamps == 0) | (stamps != recorded["stamp"]))
    doubted = doubted[np.argsort(places[doubted])]
    if len(doubted):
        changed = (
            Pending(cohort, Settings(), None).checksums(places[doubted])
            != recorded["checksum"][doubted]
        )
        if changed.any():
            raise changed_input(
                f"the values of sample {cohort.samples[places[doubted][changed.argmax()]]!r}"
            )


def read_sample(cohort: Cohort, row: int, probes: slice, checksum: int | None = None) -> Signal:
    """Some of a sample's probes. If they are all of them, a `checksum` is checked."""
    if probes.start == probes.stop:
        return as_signal(np.empty(0))
    reads = signal_reads(cohort, np.array([row]), [probes.start, probes.stop])[0]
    signal = steps.load(compute(*reads))
    whole = probes.stop - probes.start == len(cohort.probes)
    if whole and checksum is not None and steps.checksums(signal, 0)[0] != checksum:
        raise changed_input(f"the values of sample {cohort.samples[row]!r}")
    return signal


def sample_signal(source: Finished, name: str, probes: slice, given: CohortLike | None) -> Signal:
    cohort, checksum = input_of(source, given), source.samples["checksum"][source.names == name][0]
    return read_sample(cohort, rows_in(cohort, np.array([name], object))[0], probes, checksum)


def changed_input(what: str) -> InputError:
    return InputError(
        f"the input has changed: {what} are not what was segmented; give the original with "
        "--cohort, or segment again"
    )
