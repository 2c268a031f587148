"""Running a result into a store, and picking up where an earlier run stopped.

Workers write each finished block as a part. When every sample has one, workers gather the parts
into the store's arrays, and the client commits them. No segment passes through the client.
"""

import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.errors import OutputExistsError, warn
from streamhaar_storage.lazy import Array
from streamhaar_storage.location import Location
from streamhaar_storage.stores.additions import write_annotations
from streamhaar_storage.stores.assembly import assemble
from streamhaar_storage.stores.metadata import (
    KIND,
    OWN_FOLDER,
    check_version,
    is_finished,
    read_claim,
    write_claim,
)
from streamhaar_storage.stores.ownership import check_not_input, clear, sole_writer
from streamhaar_storage.stores.parts import Part, intact_part, part_files, write_parts
from streamhaar_storage.stores.probe_variables import write_probe_variables
from streamhaar_storage.stores.replacing import settle
from streamhaar_storage.stores.results import SAMPLE_ROW, Block, ResultStore
from streamhaar_storage.tasks import Job, run_jobs

from .remarks import remarks_of, warn_of_remarks
from .sources import Source, warn_of_empty
from .work import task


class _OtherJobError(OutputExistsError):
    pass


class Saved(NamedTuple):
    segments: int
    reused: int  # samples that an earlier run had done


def save_result(source: Source, rows: Array, location: Location, force: bool) -> Saved:
    check_not_input(location, source.inputs)
    with sole_writer(location):
        try:
            # A forced run that was cut short resumes too, if it is still the same job.
            return _finish(source, rows, location, afresh=force and is_finished(location))
        except _OtherJobError:
            if not force:
                raise
        return _finish(source, rows, location, afresh=True)


def _finish(source: Source, rows: Array, location: Location, afresh: bool) -> Saved:
    folder = _begin(source, len(rows), location, afresh)
    stamps = source.stamps()[rows]  # before any reading, so that a later change shows
    settle(location)
    old = ResultStore(location) if is_finished(location) else None
    finished = [Part(0, old.names.tolist(), old.samples)] if old else []
    parts = _earlier_parts(folder, len(old.names) if old else 0)
    done = _unchanged(finished + parts, source, rows, stamps, location)

    if old is None or len(old.names) < len(rows):
        left = np.flatnonzero(~done)
        jobs = _jobs(source, rows, left, stamps, folder)
        remarks = []
        for written, said in run_jobs(jobs, len(left), "Segmenting", "sample"):
            parts += written
            remarks += said
        warn_of_remarks(source.names[rows[left]], remarks)
        parts.sort(key=lambda part: part.first)
        assemble(location, old, folder, parts, source.probes, source.provenance)
    write_annotations(location, source.annotations_of(rows))
    write_probe_variables(location, source.probe_variables)
    (location / OWN_FOLDER / "parts").remove()
    samples = np.concatenate([part.samples for part in finished + parts])
    warn_of_empty(source.names[rows], samples, source.probes)
    return Saved(int(samples["segments"].sum()), int(done.sum()))


def _begin(source: Source, samples: int, location: Location, afresh: bool) -> Location:
    """Start afresh, or check that what is there is the same job. Returns the folder of parts."""
    given = source.provenance["input"]
    job = source.provenance["settings"] | {key: given[key] for key in ("variables", "probes")}
    if (revision := source.provenance.get("method_revision", 1)) > 1:
        job["method_revision"] = revision  # an older release sees it too, and so stands back
    claim = read_claim(location)
    if claim is None or afresh:
        clear(location)
        # A folder of its own, so that a stray worker of an earlier run cannot add to this one.
        write_claim(location, "result", job=job, run=(run := uuid.uuid4().hex))
        return location / OWN_FOLDER / "parts" / run
    if claim[KIND] != "result":
        raise _refusal(location, "is a cohort")
    check_version(location, claim, "result")
    if (groups := claim["job"].get("together")) != job.get("together"):
        how = "other groups of samples together" if groups else "each sample alone"
        raise _refusal(location, f"was made with {how}")
    for key, earlier in claim["job"].items():
        if key != "method_revision" and job.get(key) != earlier:
            change = "other probes" if key == "probes" else f"{key} {earlier}, not {job.get(key)}"
            raise _refusal(location, f"was made with {change}")
    if claim["job"].get("method_revision", 1) != revision:
        other = f"another release's {job['method']}, whose breakpoints differ from this one's"
        if not is_finished(location) or len(ResultStore(location).names) < samples:
            raise _refusal(location, f"was begun by {other}")
        warn(f"{location} was made by {other}; use --force to segment it anew")
    return location / OWN_FOLDER / "parts" / str(claim["run"])


def _refusal(location: Location, reason: str) -> OutputExistsError:
    return _OtherJobError(f"{location} exists, and {reason}; use --force to replace it")


def _earlier_parts(folder: Location, covered: int) -> list[Part]:
    files = part_files(folder)
    jobs = (Job(task(intact_part, folder=folder, file=file), 1) for file in files)
    intact = filter(None, run_jobs(jobs, len(files), "Checking finished blocks", "block"))
    parts = []
    for part in sorted(intact, key=lambda part: part.first):
        if part.first >= covered:
            parts.append(part)
            covered = part.first + len(part.names)
    return parts


def _unchanged(
    parts: list[Part], source: Source, rows: Array, stamps: Array, location: Location
) -> Array:
    """Which samples are done. Refuses if the input is no longer what they were made from."""
    done, recorded = np.zeros(len(rows), bool), np.zeros(len(rows), SAMPLE_ROW)
    for part in parts:
        span = slice(part.first, part.first + len(part.names))
        if source.names[rows[span]].tolist() != part.names:
            raise _refusal(location, "was made from other samples")
        done[span], recorded[span] = True, part.samples
        part.samples["stamp"] = stamps[span]
    if (name := source.first_changed(rows[done], stamps[done], recorded[done])) is not None:
        raise _refusal(location, f"the input's values for sample {name!r} have changed since")
    return done


def _jobs(
    source: Source, rows: Array, left: Array, stamps: Array, folder: Location
) -> Iterator[Job]:
    for job_rows, job in source.jobs(rows[left], running=True, saving=True):
        places = np.searchsorted(rows, job_rows)
        constants: dict[str, Any] = {"rows": places, "stamps": stamps[places], "folder": folder}
        yield job._replace(
            task=task(_keep, job.task, names=source.names[job_rows].tolist(), **constants)
        )


def _keep(
    block: Block, rows: Array, names: list[str], stamps: Array, folder: Location
) -> tuple[list[Part], list[str]]:
    samples = block.samples.copy()
    samples["stamp"] = stamps
    return write_parts(folder, rows, names, Block(samples, block.segments)), remarks_of(block)
