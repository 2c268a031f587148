"""Making sure, before any work, that those who will do it can reach its input and its output."""

import uuid

import numpy as np

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.fs.zipped import STORE_MARKS
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.stores.metadata import (
    OWN_FOLDER,
    is_finished,
    is_store,
    kind_of,
    open_store,
)
from streamhaar_storage.stores.netcdf import is_netcdf
from streamhaar_storage.tasks import current_client, is_direct


def check_readable(cohort: Cohort) -> None:
    check_workers_see(cohort)
    # A store of ours that was opened with plain xarray would hide a lost chunk, so look first.
    if not (cohort.from_xarray and len(cohort.sources) == 1):
        return
    from streamhaar_storage.stores.arrays import StoredArray

    guarded = StoredArray | np.ndarray
    unguarded = [name for name, t in cohort.tracks.items() if not isinstance(t.data, guarded)]
    location = Location(cohort.sources[0])
    if unguarded and location.is_local and kind_of(location) == "cohort" and is_finished(location):
        arrays = open_store(location, "cohort").arrays
        for name in set(unguarded) & set(arrays):
            arrays[name].check_complete()


def check_workers_see(cohort: Cohort | None, output: Location | None = None) -> None:
    """The caller is the sole writer of `output`."""
    if is_direct() or (client := current_client()) is None:
        return
    signs = {at: _sign_of(at) for at in (_read_in_tasks(cohort) if cohort else ())}
    if output:  # a worker may have a folder of its own by this name, but not this file
        signs[output] = output / OWN_FOLDER / "roll-call"
        signs[output].write(uuid.uuid4().hex.encode())
    try:
        here, answers = _beginnings([*signs.values()]), client.run(_beginnings, [*signs.values()])
    finally:
        if output:
            signs[output].remove()
    for number, place in enumerate(signs):
        if blind := [worker for worker, seen in answers.items() if seen[number] != here[number]]:
            raise InputError(
                f"the worker {some_of(blind, 3)} cannot see {place} as this machine does; use a "
                "shared disk with the same path everywhere, or an object store that all can reach"
            )


def _read_in_tasks(cohort: Cohort) -> list[Location]:
    from streamhaar_storage.stores.arrays import StoredArray

    lazy = [t.data for t in cohort.tracks.values() if not isinstance(t.data, np.ndarray)]
    stores = {data.store.url: data.store for data in lazy if isinstance(data, StoredArray)}
    if lazy and not stores and len(cohort.sources) == 1:
        source = Location(cohort.sources[0])
        return [source] if source.is_local and (is_store(source) or is_netcdf(source)) else []
    return list(stores.values())


def _sign_of(store: Location) -> Location:
    return next((store / mark for mark in STORE_MARKS if (store / mark).exists()), store)


def _beginnings(files: list[Location]) -> list[bytes | None]:
    def beginning(file: Location) -> bytes | None:
        try:
            return file.read(slice(0, 1 << 16))
        except (OSError, InputError):
            return None

    return list(map(beginning, files))
