"""Which rows of a computed cohort are written, and what each was made from.

A task leaves a receipt once its row of chunks is written. Receipts count only in the folder that
the ledger names, so one write of the ledger takes back all that is about to be replaced.
"""

import json
import uuid
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from dask.delayed import delayed

from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.metadata import OWN_FOLDER
from streamhaar_storage.tasks import Job, run_jobs

LEDGER, RECEIPTS = "rows.json", "rows"
_AT_ONCE = 32  # receipts that one task reads


class Receipt(NamedTuple):
    """For one row of chunks."""

    first: int  # sample
    labels: str  # the identity of what is said of its samples
    stamps: list[int]  # of each sample's input
    checksums: list[int]  # likewise

    def leave(self, folder: Location) -> None:
        (folder / str(self.first)).write(json.dumps(self).encode())


@dataclass
class Ledger:
    key: str  # of all that the rows share
    chunks: tuple[int, int]
    samples: int
    receipts: list[Receipt] = field(default_factory=list)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    def folder(self, store: Location) -> Location:
        return store / OWN_FOLDER / RECEIPTS / self.run

    def save(self, store: Location) -> None:
        (store / OWN_FOLDER / LEDGER).write(json.dumps(vars(self)).encode())
        (store / OWN_FOLDER / RECEIPTS).remove()


def read_ledger(store: Location, key: str) -> Ledger | None:
    """With the receipts that were left since. None unless it is readable, and has this key."""
    try:
        ledger = Ledger(**json.loads((store / OWN_FOLDER / LEDGER).read() or b""))
        ledger.receipts = [Receipt(*one) for one in ledger.receipts]
    except (ValueError, TypeError, RecursionError):
        return None
    if ledger.key != key:
        return None
    folder = ledger.folder(store)
    names = [name for name in folder.children() if name.isdecimal()]
    groups = [names[at : at + _AT_ONCE] for at in range(0, len(names), _AT_ONCE)]
    jobs = (Job(delayed(_receipts)(folder, some), len(some)) for some in groups)
    ledger.receipts += chain(*run_jobs(jobs, len(names), "Checking finished blocks", "block"))
    return ledger


def _receipts(folder: Location, names: list[str]) -> list[Any]:
    found = []
    for name in names:
        try:
            found.append(Receipt(*json.loads((folder / name).read() or b"")))
        except (ValueError, TypeError, RecursionError):
            continue  # its rows are made again
    return found
