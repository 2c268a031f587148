"""Checking, before any work starts, that a cluster's workers can reach its input and output.

A path may be missing on a worker, or may name a different folder there. To find out, the client
and every worker read the beginning of the same file, and the bytes are compared.
"""

import uuid

import numpy as np

from streamhaar_storage.errors import InputError, format_names
from streamhaar_storage.fs.location import Location
from streamhaar_storage.fs.zipped import STORE_MARKER_FILES
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.stores.metadata import (
    OWN_FOLDER,
    is_finished,
    is_store,
    open_store,
    store_kind,
)
from streamhaar_storage.stores.netcdf import is_netcdf
from streamhaar_storage.tasks import current_client, is_without_dask

_COMPARED_BYTES = 1 << 16


def check_readable(cohort: Cohort) -> None:
    """Raise an error if the workers cannot reach a cohort, or if it would be read with holes.

    Holes can appear when one of our stores was opened with plain xarray, which reads a lost chunk
    as missing values. The chunks of such a store are therefore listed first.
    """
    check_worker_access(cohort)
    if not (cohort.from_xarray and len(cohort.sources) == 1):
        return
    from streamhaar_storage.stores.arrays import StoredArray

    unchecked_tracks = {
        name
        for name, track in cohort.tracks.items()
        if not isinstance(track.data, StoredArray | np.ndarray)
    }
    location = Location(cohort.sources[0])
    if not (unchecked_tracks and location.is_local):
        return
    if store_kind(location) == "cohort" and is_finished(location):
        arrays = open_store(location, "cohort").arrays
        for name in unchecked_tracks & set(arrays):
            arrays[name].check_complete()


def check_worker_access(cohort: Cohort | None, output: Location | None = None) -> None:
    """Raise `InputError` if any worker does not see a cohort's files, or the output, as we do.

    Nothing is checked unless there is a `distributed` cluster. The caller must be the sole writer
    of `output`, because a test file is written there and then removed.
    """
    if is_without_dask():
        return
    client = current_client()
    if client is None:
        return

    inputs = _locations_read_by_tasks(cohort) if cohort else []
    test_files = {location: _identifying_file(location) for location in inputs}
    if output:
        # A worker may have its own folder at the same path, but not this random content.
        test_files[output] = output / OWN_FOLDER / "roll-call"
        test_files[output].write(uuid.uuid4().hex.encode())
    try:
        files = list(test_files.values())
        expected = _read_beginnings(files)
        seen_by_worker = client.run(_read_beginnings, files)
    finally:
        if output:
            test_files[output].remove()

    for index, location in enumerate(test_files):
        failed = [
            worker for worker, seen in seen_by_worker.items() if seen[index] != expected[index]
        ]
        if failed:
            raise InputError(
                f"the worker {format_names(failed, 3)} cannot see {location} as this machine does; "
                "use a shared disk with the same path everywhere, or an object store that all can "
                "reach"
            )


def _locations_read_by_tasks(cohort: Cohort) -> list[Location]:
    """Return the stores or netCDF files from which tasks will read a cohort's values."""
    from streamhaar_storage.stores.arrays import StoredArray

    arrays = [track.data for track in cohort.tracks.values()]
    lazy_arrays = [array for array in arrays if not isinstance(array, np.ndarray)]
    stores = {
        array.store.url: array.store for array in lazy_arrays if isinstance(array, StoredArray)
    }
    if lazy_arrays and not stores and len(cohort.sources) == 1:
        # The arrays do not say where they read from, so go by the cohort's recorded source.
        source = Location(cohort.sources[0])
        if source.is_local and (is_store(source) or is_netcdf(source)):
            return [source]
    return list(stores.values())


def _identifying_file(location: Location) -> Location:
    """Return a store's metadata file, or the location itself if it is not a store."""
    for name in STORE_MARKER_FILES:
        if (location / name).exists():
            return location / name
    return location


def _read_beginnings(files: list[Location]) -> list[bytes | None]:
    """Return the first bytes of each file, or None for one that cannot be read."""
    beginnings = []
    for file in files:
        try:
            beginnings.append(file.read(slice(0, _COMPARED_BYTES)))
        except (OSError, InputError):
            beginnings.append(None)
    return beginnings
