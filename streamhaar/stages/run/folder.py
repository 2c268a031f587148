"""The folder that `run` writes, and its record of what is there and how it was made."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamhaar.stages.checksums import cohort_identity
from streamhaar.stages.given import as_cohort
from streamhaar_storage.errors import DamagedStoreError, InputError, OutputExistsError
from streamhaar_storage.fs.identity import Known, digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.cohorts import open_cohort_store
from streamhaar_storage.stores.loci import LOCUS_ARRAYS
from streamhaar_storage.stores.metadata import (
    OWN_FOLDER,
    is_finished,
    is_store,
    open_store,
    read_claim,
)
from streamhaar_storage.stores.ownership import (
    COUNTED,
    check_not_input,
    check_ours_or_free,
    clear,
    sole_writer,
)
from streamhaar_storage.writers.parquet_parts import (
    check_only_parts,
    discard_parts,
    mark_unfinished,
    parts_identity,
)

COHORT, NORMALISED, RESULT = STORES = "cohort.zarr", "normalised.zarr", "result.zarr"
SCORES, PEAKS, ARMS = EXTRAS = "scores.tsv", "peaks.tsv", "peaks.arms.tsv"  # only of some runs
TABLES = ("segments.tsv", "segments.seg", "quality.tsv", "genes.tsv", *EXTRAS, "report.html")
SEGMENT_PARTS, GENE_PARTS = PARTS = "segments.parquet", "altered_genes.parquet"  # of large cohorts
_VERSION = 2


@dataclass
class Record:
    version: int = _VERSION
    release: str = ""  # the code that began the stores
    origin: dict[str, Any] | None = None  # what was given
    keys: dict[str, str] = field(default_factory=dict)  # of the steps that are done
    # A name is claimed before it is written, and has its identity after.
    files: dict[str, str | None] = field(default_factory=dict)
    known: dict[str, Any] = field(default_factory=dict)


class RunFolder:
    def __init__(self, location: Location, state: Location) -> None:
        self.location, self.state, self._file = location, state, state / OWN_FOLDER / "run.json"
        self.counted = state / OWN_FOLDER / COUNTED
        self.counted.guard = None  # the workers write there, under names that say what they hold
        self.first_version: dict[str, Any] | None = None  # what such a record says of its input
        try:
            saved = json.loads(self._file.read() or "{}")
            if is_later := saved.get("version", 1) > _VERSION:
                saved = {}
            self.first_version, self.record = saved.pop("input", None), Record(**saved)
        except (ValueError, AttributeError, TypeError, RecursionError):
            raise OutputExistsError(f"{self._file} is damaged; choose another folder") from None
        if is_later:
            raise InputError(f"{location} was written by a later release; upgrade streamhaar")
        self.known, self._found = Known(self.record.known), dict[str, str | None]()

    def check(self, names: Iterable[str], inputs: list[str], force: bool) -> None:
        """Refuse now what could not be written later."""
        for name in names:
            check_not_input(path := self.location / name, inputs)
            if not path.exists():
                continue
            if name not in self.record.files or (name in TABLES and path.is_folder()):
                raise OutputExistsError(
                    f"{path} exists, and `run` did not write it, so even --force leaves it alone; "
                    "move it, or choose another folder"
                )
            if name in STORES:
                check_ours_or_free(path)
            elif name in PARTS:
                check_only_parts(path)
            # Other commands call a result again, and that costs nothing to undo.
            if not force and name != RESULT and self.identity(name) and not self.is_intact(name):
                raise OutputExistsError(
                    f"{path} has changed since `run` wrote it; move it, or let --force replace it"
                )

    def identity(self, name: str) -> str | None:
        """None if it is missing, unfinished or damaged."""
        if name not in self._found:
            path, self._found[name] = self.location / name, None
            with suppress(DamagedStoreError):
                if name in TABLES and path.exists():
                    self._found[name] = self.known.of_file(path)
                elif name in PARTS:
                    self._found[name] = parts_identity(path)
                elif name == RESULT and is_finished(path):
                    store = open_store(path, "result")
                    own = store.arrays.keys() - {"stamp", *LOCUS_ARRAYS}
                    arrays = [(n, store.arrays[n]) for n in sorted(own)]
                    self._found[name] = digest(store.attrs.get("calls"), arrays)
                elif name in STORES and is_finished(path):
                    cohort = as_cohort(open_cohort_store(path))
                    self._found[name] = cohort_identity(cohort, self.known)
        return self._found[name]

    def is_damaged(self, name: str) -> bool:
        try:
            read_claim(path := self.location / name)
        except DamagedStoreError:
            return True
        return is_finished(path) and self.identity(name) is None

    def is_intact(self, name: str) -> bool:
        found = self.identity(name)
        return found is not None and self.record.files.get(name, "") in (None, found)

    def claim(self, *names: str) -> None:
        self.record.files |= dict.fromkeys(names)
        self.save()

    def note(self, names: Iterable[str]) -> None:
        """What these are, now that they are written."""
        for name in (name for name in names if self.record.files.get(name, "") is None):
            self._found.pop(name, None)
            self.record.files[name] = self.identity(name)

    def discard(self, names: Iterable[str]) -> None:
        for name in [name for name in names if name in self.record.files]:
            if name in STORES and (self.location / name).exists():
                with sole_writer(path := self.location / name):
                    clear(path)
            if name in PARTS and (self.location / name).exists():
                discard_parts(self.location / name)
            else:
                (self.location / name).remove()
            del self.record.files[name]

    def replace_tables(
        self, write: Callable[[Location], None], parts: Mapping[str, Callable[[Location], None]]
    ) -> None:
        """A kill leaves some of the old or some of the new, and the report only beside all.

        Tables in `parts` are brought up to date where they are.
        """
        (waiting := self.state / OWN_FOLDER / "tables").remove()
        write(waiting)
        self.discard([*TABLES[::-1], *(name for name in PARTS if name not in parts)])
        self.claim(*parts, *(names := [name for name in TABLES if (waiting / name).exists()]))
        for name in parts:
            mark_unfinished(self.location / name)
        for name, update in parts.items():
            update(self.location / name)
        for name in names:
            (waiting / name).move_to(self.location / name)
        waiting.remove()

    def save(self) -> None:
        self._file.write(json.dumps(vars(self.record) | {"known": self.known.seen}).encode())


@contextmanager
def run_folder(location: Location) -> Iterator[RunFolder]:
    """For one run at a time. One that is refused leaves nothing behind."""
    if (existed := location.exists()) and not location.is_folder():
        raise OutputExistsError(f"{location} exists, and is no folder; give a folder's name")
    if is_store(location):
        raise OutputExistsError(f"{location} is a store; give a folder for the run's files")
    folder, state = None, location / ".streamhaar-run"
    try:
        with location.as_its_writer(*STORES), sole_writer(state):
            yield (folder := RunFolder(location, state))
    finally:
        if folder is not None and not (folder.record.files or folder.counted.exists()):
            state.remove()
            if location.is_local and not existed:
                with suppress(OSError):  # someone has put a file there since
                    Path(location.url).rmdir()
