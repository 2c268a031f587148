"""A large table as a folder of Parquet parts, which any reader of Parquet takes for one table.

An object store cannot rename a folder into place. So until the last part is there, the folder has
a file that is no Parquet, on which readers fail. A part's name has its first sample's number, a key
of what it was made from, and a digest of its bytes.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pyarrow as pa

from streamhaar_storage.errors import InputError, OutputExistsError
from streamhaar_storage.fs.identity import digest, stamp_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.metadata import OWN_FOLDER
from streamhaar_storage.stores.ownership import check_not_input, sole_writer
from streamhaar_storage.tasks import Job, run_jobs
from streamhaar_storage.writers.output import Outputs

UNFINISHED = "0-UNFINISHED.parquet"
STATE = "_streamhaar-parts"  # readers pass over names like this
_STAMPS = f"{STATE}/{OWN_FOLDER}/stamps.json"
_PART = re.compile(r"(part-\d+-[0-9a-f]+)-([0-9a-f]+)\.parquet")


def is_parts(location: Location) -> bool:
    return any((location / name).exists() for name in (_STAMPS, UNFINISHED))


def check_parts_path(folder: Location, outputs: Outputs) -> None:
    """What a failed writer left needs no force."""
    if not is_parts(folder):
        outputs.check(folder)
        return
    check_not_input(folder, outputs.inputs)
    if not (outputs.force or (folder / UNFINISHED).exists()):
        raise OutputExistsError(f"{folder} exists; use --force to replace it")
    check_only_parts(folder)


def check_only_parts(folder: Location) -> None:
    if not folder.is_folder():
        raise OutputExistsError(f"{folder} exists, and is no folder of parts; move it")
    if theirs := [n for n in folder.children() if n not in (STATE, UNFINISHED) and not _ours(n)]:
        raise OutputExistsError(f"{folder / theirs[0]} is no part of that table; move it")


def _ours(name: str) -> bool:
    """A part, or what a kill left of one or of the mark."""
    return bool(_PART.match(name)) or name.startswith(UNFINISHED)


def mark_unfinished(folder: Location) -> None:
    (folder / UNFINISHED).write(b"This table is unfinished. Run the command that began it again.\n")


def discard_parts(folder: Location) -> None:
    """The user's own files stay, and the folder with them."""
    if not folder.is_folder():
        return
    mark_unfinished(folder)
    children = set(folder.children()) - {UNFINISHED}
    ours = {name for name in children if name == STATE or _ours(name)}
    for name in ours:
        (folder / name).remove()
    (folder if ours == children else folder / UNFINISHED).remove()


def part_stem(first: int, *made_from: Any) -> str:
    return f"part-{first:09}-{digest(*made_from)[:20]}"


def encoded_part(stem: str, table: pa.Table, **how: Any) -> tuple[str, bytes]:
    from pyarrow import parquet

    parquet.write_table(table, sink := pa.BufferOutputStream(), **how)
    data = sink.getvalue().to_pybytes()
    return f"{stem}-{digest(data)[:12]}.parquet", data


def intact_parts(folder: Location) -> dict[str, str]:
    """Their names, by stem. Only those that have been touched are read, and by the workers."""
    from dask.delayed import delayed

    stamps, recorded = _stamps(folder), {}
    with suppress(ValueError, TypeError):
        recorded = dict(json.loads((folder / _STAMPS).read() or "{}"))
    touched = [name for name, stamp in stamps.items() if not stamp or recorded.get(name) != stamp]
    jobs = (Job(delayed(partial(_is_intact, folder / name))(), 1) for name in touched)
    verdicts = run_jobs(jobs, len(touched), "Checking", "part")
    damaged = {name for name, is_intact in zip(touched, verdicts, strict=True) if not is_intact}
    return {name.rpartition("-")[0]: name for name in stamps if name not in damaged}


def _is_intact(part: Location) -> bool:
    return part.name.endswith(f"-{digest(part.read() or b'')[:12]}.parquet")


def _stamps(folder: Location) -> dict[str, str]:
    return {n: stamp_of(details) for n, details in folder.files().items() if _PART.fullmatch(n)}


def parts_identity(folder: Location) -> str | None:
    """None unless they are finished."""
    if (folder / UNFINISHED).exists() or not (folder / _STAMPS).exists():
        return None
    return digest(sorted(intact_parts(folder).values()))


@contextmanager
def writing_parts(folder: Location) -> Iterator[list[str]]:
    """Add the name of each part, new or kept, to the list. Any others are removed at the end."""
    if folder.exists() and not folder.is_folder():
        folder.remove()
    mark_unfinished(folder)
    with sole_writer(folder / STATE):
        names: list[str] = []
        yield names
        _finish(folder, names)


def _finish(folder: Location, names: list[str]) -> None:
    for name in set(filter(_ours, folder.children())) - {*names, UNFINISHED}:
        (folder / name).remove()
    stamps = _stamps(folder)
    if lost := [name for name in names if name not in stamps]:
        raise InputError(
            f"{folder / lost[0]} never arrived from the workers; write to a place that they all "
            "share with this machine"
        )
    (folder / _STAMPS).write(json.dumps(stamps).encode())
    (folder / UNFINISHED).remove()
