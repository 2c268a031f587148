"""Running a result into a store, and picking up where an earlier run stopped.

Workers write each finished block as a part. When every sample has one, workers gather the parts
into the store's arrays, and the client commits them. No segment passes through the client.
"""

import uuid
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamhaar.execution.remarks import remarks_of, warn_of_remarks
from streamhaar.execution.resuming import Earlier, groups_of, job_of, survey
from streamhaar.execution.sources import Finished, Source, warn_of_empty
from streamhaar.execution.work import task
from streamhaar_storage.errors import warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.stores.additions import Calls, describe_input, write_calls
from streamhaar_storage.stores.assembly import assemble
from streamhaar_storage.stores.metadata import (
    OWN_FOLDER,
    Store,
    is_finished,
    open_store,
    write_claim,
)
from streamhaar_storage.stores.ownership import check_not_input, clear, sole_writer
from streamhaar_storage.stores.parts import Part, part_rows, write_parts
from streamhaar_storage.stores.replacing import settle
from streamhaar_storage.stores.results import Block, ResultStore, call_columns
from streamhaar_storage.stores.sight import check_workers_see
from streamhaar_storage.tasks import Job, run_jobs


class Saved(NamedTuple):
    segments: int
    reused: int  # samples that an earlier run had done
    store: Store


def save_result(
    source: Source,
    rows: Array,
    location: Location,
    force: bool,
    renewable: Collection[str] | None = None,
) -> Saved:
    """With `renewable`, as for `survey`, whatever still holds is kept, even if forced.

    That is for `run`, which calls the result afterwards.
    """
    check_not_input(location, source.inputs)
    with sole_writer(location):
        check_workers_see(None if isinstance(source, Finished) else source.cohort, location)
        # A forced run that was cut short resumes too.
        if force and renewable is None and is_finished(location):
            earlier = Earlier.none(source, rows)
        else:
            earlier = survey(source, rows, location, renewable or ())
        if not force:
            earlier.refuse_conflict(location)
        return _finish(source, rows, location, earlier, will_call=renewable is not None)


def save_with_calls(source: Source, rows: Array, location: Location, force: bool) -> None:
    store = save_result(source, rows, location, force).store
    if settings := source.provenance.get("calls"):
        names = call_columns(source.provenance)
        called = np.concatenate([block.segments[list(names)] for block in source.blocks(rows)])
        facts = {name: known[rows] for name, known in source.facts.items()}
        write_calls(store, Calls({name: called[name].copy() for name in names}, facts, settings))


def _finish(
    source: Source, rows: Array, location: Location, earlier: Earlier, will_call: bool
) -> Saved:
    names, stamps = source.names[rows], earlier.stamps

    def written(jobs: Iterable[tuple[Array, Job]], count: int, title: str) -> list[Part]:
        """Each job gives the block for those places in the result."""
        kept = (
            job._replace(task=task(_keep, job.task, about=(at, names[at], stamps[at]), to=folder))
            for at, job in jobs
        )
        parts, remarks = [], np.full(len(rows), "", object)
        for some, at, said in run_jobs(kept, count, title, "sample"):
            parts += some
            remarks[at] = said
        warn_of_remarks(names, remarks.tolist())
        return parts

    folder, parts = earlier.folder, earlier.parts
    stays = earlier.finished is not None and earlier.holds(0, len(earlier.finished.names))
    all_hold = all(earlier.holds(part.first, part.stop) for part in parts)
    is_same = all_hold and not earlier.is_regrouped and (stays or not earlier.finished)
    if folder is None or not (is_same and earlier.done.any()):
        # A folder of its own, so that a stray worker of an earlier run cannot add to this one.
        folder = location / OWN_FOLDER / "parts" / (run := uuid.uuid4().hex)
        parts = written(_still_good(earlier, stays), int(earlier.done.sum()), "Keeping samples")
        if not stays:
            clear(location, "parts")
        write_claim(location, "result", job=job_of(source), groups=groups_of(source), run=run)

    settle(location)
    old = ResultStore(location) if stays else None
    finished = [Part(0, old.names.tolist(), old.samples)] if old else []
    is_moved = old is not None and (old.samples["stamp"] != stamps[: len(old.names)]).any()
    if not earlier.is_complete:
        left = source.jobs(rows[~earlier.done], running=True, saving=True)
        jobs = ((np.searchsorted(rows, some), job) for some, job in left)
        parts = parts + written(jobs, int((~earlier.done).sum()), "Segmenting")
        parts.sort(key=lambda part: part.first)
        for part in finished + parts:
            part.samples["stamp"] = stamps[part.first : part.stop]
        assemble(location, old, folder, parts, source.probes, source.provenance)
        if old and "calls" in old.provenance and not will_call:
            warn(f"{location} has new samples, so its calls are gone; call it again")
    moved = (source.provenance["input"], stamps) if is_moved and stamps.any() else None
    store = open_store(location, "result")
    describe_input(
        store,
        source.annotations_of(rows),
        source.probe_variables,
        source.probes.genome_attrs,
        moved,
    )
    store.attrs.update(source.probes.genome_attrs)  # it was opened before they were written
    (location / OWN_FOLDER / "parts").remove()
    samples = np.concatenate([part.samples for part in finished + parts])
    warn_of_empty(names, samples, source.probes)
    return Saved(int(samples["segments"].sum()), int(earlier.done.sum()), store)


def _still_good(earlier: Earlier, stays: bool) -> Iterator[tuple[Array, Job]]:
    """The finished rows that must move to a new folder of parts."""
    done = np.flatnonzero(earlier.done)
    if earlier.finished and not stays:
        yield from earlier.finished.jobs(done[done < len(earlier.finished.names)], running=True)
    for part in earlier.parts:
        if len(some := done[slice(*done.searchsorted([part.first, part.stop]))]):
            yield some, Job(task(part_rows, folder=earlier.folder, part=part, rows=some), len(some))


def _keep(
    block: Block, about: tuple[Array, Array, Array], to: Location
) -> tuple[list[Part], Array, list[str]]:
    rows, names, stamps = about
    samples = block.samples.copy()
    samples["stamp"] = stamps
    parts = write_parts(to, rows, names.tolist(), Block(samples, block.segments))
    return parts, rows, remarks_of(block)
