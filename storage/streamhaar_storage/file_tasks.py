"""Work on many input files: by the workers where they see them, and otherwise by this machine."""

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from streamhaar_storage.deferred import dask
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.tasks import Job, run_jobs, thread_count

log = logging.getLogger("streamhaar")

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_MOST_BYTES, _MOST_FILES = 128 << 20, 512  # in a task: a few seconds of parsing


def over_files(
    work: Callable[[Sequence[_Item]], list[_Answer]],
    items: Sequence[_Item],
    files_of: Callable[[_Item], Sequence[Location]],
    title: str,
    unit: str = "file",
) -> Iterator[_Answer]:
    """What `work` makes of each batch of neighbouring items, in order, up to the first refusal."""
    from dask.delayed import delayed

    def run(batches: list[Sequence[_Item]], is_here: bool) -> list[object]:
        def job(batch: Sequence[_Item]) -> Job:
            files = [] if is_here else [at for item in batch for at in files_of(item)]
            marks = [_marks(at.details()) for at in files]
            return Job(delayed(partial(_if_seen, work, batch, files, marks))(), len(batch))

        with dask.config.set({"scheduler": "threads"} if is_here else {}):
            return list(run_jobs(map(job, batches), sum(map(len, batches)), title, unit))

    batches = list(_batches(items, files_of))
    answers = run(batches, is_here=False)
    if unseen := [number for number, answer in enumerate(answers) if answer is None]:
        first = files_of(batches[unseen[0]][0])[0]
        log.info("%s here, since the workers cannot see %s as this machine does", title, first)
        for number, answer in zip(unseen, run([batches[n] for n in unseen], True), strict=True):
            answers[number] = answer
    for answer in answers:
        if isinstance(answer, InputError):
            raise answer
        assert isinstance(answer, list)
        yield from answer


def _batches(
    items: Sequence[_Item], files_of: Callable[[_Item], Sequence[Location]]
) -> Iterator[Sequence[_Item]]:
    most, first, size = min(-(-len(items) // (2 * thread_count())), _MOST_FILES), 0, 0
    for stop, item in enumerate(items, 1):
        size += sum((at.details() or {}).get("size") or 0 for at in files_of(item))
        if size >= _MOST_BYTES or stop in (first + most, len(items)):
            yield items[first:stop]
            first, size = stop, 0


def _marks(details: dict[str, object] | None) -> object:
    """What every machine sees alike. A listing and a look may give an object different times."""
    return details and (details["size"], details.get("ETag") or details.get("mtime"))


def _if_seen(
    work: Callable[[Sequence[_Item]], list[_Answer]],
    batch: Sequence[_Item],
    files: list[Location],
    marks: list[object],
) -> list[_Answer] | InputError | None:
    """A worker may have another file by the same name."""
    try:
        if [_marks(at.looked_up().details()) for at in files] != marks or None in marks:
            return None
    except (OSError, InputError):
        return None
    try:
        return work(batch)
    except InputError as error:
        return error
