"""Where files are parsed: in this machine's threads, or by a cluster's workers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from streamhaar_storage.allocator import keep_freed_memory
from streamhaar_storage.file_tasks import map_files
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.packing import likeness, packed
from streamhaar_storage.ingest.spooling import Spooled
from streamhaar_storage.tasks import progress_bar, thread_count

_MOST_THREADS = 4  # each holds a few blocks of text


class Parse(NamedTuple):
    """One file, or one with its partner. Any kind of file that can fill a `Spooled` will do."""

    sources: tuple[Input, ...]
    spool: Callable[[Scratch, int], Spooled]  # given a number of threads; it must pickle


def parse_all(parses: Sequence[Parse], scratch: Scratch) -> list[Spooled]:
    """In order. From workers, neighbouring files that are alike come as one."""
    if scratch.shared is None:
        return list(_in_threads(parses, scratch))
    work = partial(_parse_for_others, shared=scratch.shared)
    files = list(map_files(work, parses, _files_of, "Reading"))
    for sheet in (sheet for file in files for sheet in file.sheets):
        sheet.spool.scratch = scratch
    return files


def _files_of(parse: Parse) -> list[Location]:
    return [at for at in parse.sources if isinstance(at, Location)]


def _in_threads(parses: Sequence[Parse], scratch: Scratch) -> Iterator[Spooled]:
    threads = min(thread_count(), _MOST_THREADS)
    each = max(threads // len(parses), 1)
    keep_freed_memory()
    with ThreadPoolExecutor(threads) as pool, progress_bar(len(parses), "Reading", "file") as bar:
        for file in pool.map(lambda parse: parse.spool(scratch, each), parses):
            yield file
            bar.update()


def _parse_for_others(parses: Sequence[Parse], shared: Location) -> list[Spooled]:
    scratch, known = Scratch(shared), dict[Any, Any]()
    files = [parse.spool(scratch, 1) for parse in parses]
    likenesses = {sheet: likeness(sheet, known) for file in files for sheet in file.sheets}
    spool, joined = Spool(scratch), []

    def kind(file: Spooled) -> object:
        kinds = {likenesses[sheet] for sheet in file.sheets}
        return (kinds, file.build) if len(kinds) == 1 else object()

    for _, group in groupby(files, kind):
        alike = list(group)
        runs = groupby((sheet for file in alike for sheet in file.sheets), likenesses.__getitem__)
        joined.append(
            replace(
                alike[0],
                members=[member for file in alike for member in file.members],
                places=[place for file in alike for place in file.places],
                sheets=[packed(list(sheets), like, spool) for like, sheets in runs],
                doubts=[doubt for file in alike for doubt in file.doubts],
            )
        )
    scratch.publish({spool.name}.union(*(like.files for like in set(likenesses.values()))))
    return joined
