"""What a result store, finished or not, holds of a job already. Nothing here writes."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from streamhaar.execution.sources import Finished, Source
from streamhaar.execution.work import task
from streamhaar_storage.errors import OutputExistsError, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.stores.metadata import (
    KIND,
    OWN_FOLDER,
    check_version,
    is_finished,
    read_claim,
)
from streamhaar_storage.stores.parts import Part, intact_parts, part_files
from streamhaar_storage.stores.results import SAMPLE_ROW
from streamhaar_storage.tasks import Job, run_jobs

REVISION = "method_revision"


@dataclass
class Earlier:
    stamps: Array  # of the input, from before any reading, so that a later change shows
    done: Array  # for each row, whether its segments are there and still hold
    conflict: str | None = None  # why going on would lose something that the user may want
    finished: Finished | None = None
    folder: Location | None = None  # of the parts
    parts: list[Part] = field(default_factory=list)
    is_regrouped: bool = False

    @classmethod
    def none(cls, source: Source, rows: Array) -> "Earlier":
        return cls(source.stamps()[rows], np.zeros(len(rows), bool))

    def holds(self, first: int, stop: int) -> bool:
        return int(self.done[first:stop].sum()) == stop - first

    @property
    def is_complete(self) -> bool:
        count = len(self.done)
        return bool(self.finished and len(self.finished.names) == count and self.done.all())

    def refuse_conflict(self, location: Location) -> None:
        if self.conflict:
            raise OutputExistsError(
                f"{location} exists, and {self.conflict}; use --force to replace it"
            )


def job_of(source: Source) -> dict[str, Any]:
    given = source.provenance["input"]
    job = source.provenance["settings"] | {key: given[key] for key in ("variables", "probes")}
    if (revision := source.provenance.get(REVISION, 1)) > 1:
        job[REVISION] = revision  # an older release sees it too, and so stands back
    return dict(job)


def groups_of(source: Source) -> list[list[str]]:
    return list(source.provenance["input"].get("groups", []))


def survey(
    source: Source, rows: Array, location: Location, renewable: Collection[str] = ()
) -> Earlier:
    """A difference in a `renewable` setting leaves nothing done, but is no conflict."""
    earlier = Earlier.none(source, rows)
    if (claim := read_claim(location)) is None:
        return earlier
    if claim[KIND] != "result":
        earlier.conflict = "is a cohort"
        return earlier
    check_version(location, claim, "result")
    old = Finished.stored_at(location) if is_finished(location) else None
    job, before = ({REVISION: 1} | one for one in (job_of(source), claim["job"]))
    differing = [key for key in before if key != "together" and job.get(key) != before[key]]
    for key in (key for key in differing if key not in renewable):
        other = f"another release's {job['method']}, whose breakpoints differ from this one's"
        if differing == [REVISION] and old and len(old.names) >= len(rows):
            warn(f"{location} was made by {other}; use --force to segment it anew")
            differing = []
        elif key != REVISION or len(differing) == 1:
            reasons = {REVISION: f"was begun by {other}", "probes": "was made with other probes"}
            usual = f"was made with {key} {before[key]}, not {job.get(key)}"
            earlier.conflict = reasons.get(key, usual)
            return earlier

    earlier.finished, earlier.folder = old, location / OWN_FOLDER / "parts" / str(claim["run"])
    earlier.parts = _intact_parts(earlier.folder, len(old.names) if old else 0)
    held = [Part(0, old.names.tolist(), old.samples)] if old else []
    _compare_rows(earlier, held + earlier.parts, source, rows)
    # The first releases noted the groups only on finishing, and until then a digest of them.
    groups = claim.get("groups", groups_of(old) if old else None)
    if groups is None and before.get("together") in (None, job.get("together")):
        groups = groups_of(source) if before.get("together") else []
    _compare_groups(earlier, groups, groups_of(source), source.names[rows])
    earlier.done &= not differing
    return earlier


def _intact_parts(folder: Location, covered: int) -> list[Part]:
    files = part_files(folder)
    jobs = (Job(task(intact_parts, folder=folder, file=file), 1) for file in files)
    intact = chain.from_iterable(run_jobs(jobs, len(files), "Checking finished blocks", "block"))
    parts = []
    for part in sorted(intact, key=lambda part: part.first):
        if part.first >= covered:
            parts.append(part)
            covered = part.stop
    return parts


def _compare_rows(earlier: Earlier, parts: list[Part], source: Source, rows: Array) -> None:
    done, names, recorded = earlier.done, source.names[rows], np.zeros(len(rows), SAMPLE_ROW)
    for part in parts:
        span = slice(part.first, part.stop)
        count = len(names[span])
        done[span] = names[span] == np.array(part.names[:count], object)
        recorded[span] = part.samples[:count]
        if done[span].sum() < len(part.names):
            earlier.conflict = "was made from other samples"
    held = np.flatnonzero(done)
    if len(changed := held[source.changed(rows[held], earlier.stamps[held], recorded[held])]):
        done[changed] = False
        first = f"the input's values for sample {names[changed[0]]!r} have changed since"
        earlier.conflict = earlier.conflict or first


def _compare_groups(
    earlier: Earlier, before: list[list[str]] | None, now: list[list[str]], names: Array
) -> None:
    """A sample's segments rest on its relatives' values too, so a group is done whole or not."""
    earlier.is_regrouped, done = before != now, set(names[earlier.done])
    seen = done.union(*before or ())
    without_newcomers = [[name for name in group if name in seen] for group in now]
    if [group for group in without_newcomers if len(group) > 1] != before:
        how = "each sample alone" if before == [] else "other groups of samples together"
        earlier.conflict = earlier.conflict or f"was made with {how}"
    old, new = (set(map(tuple, groups or ())) for groups in (before, now))
    stale = {name for group in old ^ new for name in group}
    stale.update(*(group for group in new if not done.issuperset(group)))
    earlier.done &= np.array([before is not None and name not in stale for name in names], bool)
