"""From input to a called result. It only chooses and chains the stages, and says why."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np

from streamhaar_storage import opening
from streamhaar_storage.errors import OutputExistsError, some_of
from streamhaar_storage.location import Location
from streamhaar_storage.model.cohort import Cohort, checked_cohort
from streamhaar_storage.model.tracks import SIDES
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.stores.cohort_writing import write_cohort
from streamhaar_storage.stores.cohorts import open_cohort_store
from streamhaar_storage.stores.metadata import is_finished
from streamhaar_storage.stores.netcdf import is_netcdf

from ..graph.saving import save_result
from ..graph.sources import Finished
from ..method.calls.settings import Rule
from ..method.settings import Settings
from .call import call
from .run_folder import COHORT, OUTPUTS, RESULT, RunFolder
from .run_inputs import files_in, fingerprint, is_zarr
from .segment import Pending

log = logging.getLogger("streamhaar")


@dataclass
class Run:
    """Each step reads what the steps before it have filled in."""

    inputs: list[Location]
    read_options: ReadOptions
    genes: Location | None
    folder: RunFolder
    force: bool
    cohort: Cohort = field(init=False)
    result: Finished = field(init=False)


def _open(run: Run) -> None:
    """Files are imported once, so that nothing later reads their text again."""
    folder, options = run.folder, run.read_options
    helpers = [Location(place) for place in opening.input_places([], options)]
    beside = [*helpers, *filter(None, [run.genes])]
    inputs = files_in(run.inputs, [*beside, *(folder.location / name for name in folder.files)])
    is_store = any(is_zarr(at) or is_netcdf(at) for at in inputs)
    stores = [RESULT] if is_store else [RESULT, COHORT]
    folder.check([*stores, *OUTPUTS], [at.place for at in inputs + beside], run.force)
    # A store's values are checked against the result's own record of them.
    files = [[at.place] if is_store else fingerprint(at) for at in inputs + helpers]
    given: dict[str, Any] = {"files": files, "options": repr(options.to_json())}

    is_same = given == folder.input
    if folder.input is not None and not is_same and not run.force:
        raise OutputExistsError(
            f"{folder.location} holds a run {_difference(folder.input, given)}; "
            "use --force to replace it, or choose another folder"
        )
    # A forced run that was cut short resumes too.
    afresh, store = not is_same or (run.force and folder.is_complete), folder.location / COHORT
    if not is_store and not afresh and is_finished(store):
        log.info("The files are unchanged since they were imported into %s", store)
        run.cohort = checked_cohort(open_cohort_store(store))
        return
    with dask.config.set(scheduler="threads"):  # what is read is parked on this machine
        run.cohort = checked_cohort(opening.open_cohorts(inputs, options, "refused")[0])
        if afresh:  # only now, so that unreadable input costs no earlier result
            folder.withdraw()
            folder.input = None
            is_input = any(store.holds(at) for at in inputs)
            folder.withdraw([RESULT] if is_input else [RESULT, COHORT])
        if not is_store:
            log.info("Importing into %s, so that the files are read only once", store)
            write_cohort(run.cohort, folder.claim(COHORT), force=True)
            run.cohort = checked_cohort(open_cohort_store(store))
    folder.input = given


def _difference(earlier: dict[str, Any], given: dict[str, Any]) -> str:
    if earlier["options"] != given["options"]:
        return "with other reading options"
    if [file[0] for file in earlier["files"]] != [file[0] for file in given["files"]]:
        return "of other input"
    pairs = zip(earlier["files"], given["files"], strict=True)
    return f"from before a change to {some_of([new[0] for old, new in pairs if old != new])}"


def _segment(run: Run) -> None:
    pending, location = Pending(run.cohort, Settings(method="refine")), run.folder.claim(RESULT)
    sides = [kind.called for name, kind in SIDES.items() if name in pending.cohort.tracks]
    using = f", using {' and '.join(sides)}" if sides else ""
    log.info("Segmenting with refine, the more accurate method%s", using)
    names = pending.names.tolist()
    earlier = Finished.stored_at(location).names.tolist() if is_finished(location) else []
    if run.force or (len(earlier) < len(names) and earlier == names[: len(earlier)]):
        run.folder.withdraw()  # the result is about to change
    if reused := save_result(pending, np.arange(len(names)), location, run.force).reused:
        log.info("%s of %s samples were already done", f"{reused:,}", f"{len(names):,}")
    run.result = Finished.stored_at(location)


def _call(run: Run) -> None:
    log.info("Calling by levels, which measures from each sample's own baseline, noise and sex")
    run.folder.withdraw()
    rows = np.arange(len(run.result.names))
    run.result = call(run.result, rows, None, Rule("levels"), (), x_compensation=False)


STEPS: list[Callable[[Run], None]] = [_open, _segment, _call]


def run_stages(run: Run) -> Run:
    for step in STEPS:
        step(run)
    return run
