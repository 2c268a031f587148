"""Saving the output of each task in a file, so that interrupted work can resume.

Every stage that resumes does so in the same way:

1. A task that finishes saves one file, atomically, under a name that says which work it covers.
2. A later run lists the folder and loads the files, on the workers if there may be many.
3. A file that is missing or damaged counts as work that was never done.

A subclass of `Checkpoint` supplies only the pattern of its files' names and their decoding:

- `stores.result_parts.PartCheckpoint`: blocks of segments.
- `stores.ledger.ChunkCheckpoint`: records of the rows of a normalised cohort.
- `writers.parquet_parts.ParquetCheckpoint`: the parts of a large table.
- `ingest.alignments.counting.CountCheckpoint`: counts of sequencing reads.

Whether saved work still matches the input is for each stage to decide. It either puts a digest of
the input in the file's name, or saves the input's checksums in the file.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

from streamhaar_storage.fs.location import Location
from streamhaar_storage.tasks import map_batches

_Content = TypeVar("_Content")


class Checkpoint(ABC, Generic[_Content]):
    """A folder with one file for each finished task. It can be pickled and sent to workers."""

    # Matches the whole name of a checkpoint file. Anything else in the folder is ignored.
    FILE_NAME: ClassVar[re.Pattern[str]]

    def __init__(self, folder: Location) -> None:
        self.folder = folder

    @abstractmethod
    def decode(self, name: str, data: bytes) -> _Content | None:
        """Return the content of the named file from its bytes, or None if they are damaged."""

    def save(self, name: str, data: bytes) -> None:
        """Write a file, which appears complete or not at all."""
        (self.folder / name).write(data)

    def names(self) -> list[str]:
        """Return the sorted names of the saved files, without checking their content."""
        return [name for name in self.folder.children() if self.FILE_NAME.fullmatch(name)]

    def load(self, name: str) -> _Content | None:
        """Return the content of a file, or None if it is missing, empty or damaged."""
        data = (self.folder / name).read()
        return self.decode(name, data) if data else None

    def load_on_workers(
        self, names: Sequence[str], title: str, unit: str, files_per_task: int = 1
    ) -> list[_Content]:
        """Load files on the current Dask scheduler, and return the intact ones' content in order.

        Args:
            names: The files to load.
            title: The title of the progress bar.
            unit: What the progress bar calls one file.
            files_per_task: How many files each task loads. Use more than one for tiny files.
        """
        starts = range(0, len(names), files_per_task)
        batches = [names[start : start + files_per_task] for start in starts]
        contents = []
        for loaded in map_batches(self._load_intact, batches, title, unit):
            contents += loaded
        return contents

    def _load_intact(self, names: Sequence[str]) -> list[_Content]:
        contents = [self.load(name) for name in names]
        return [content for content in contents if content is not None]
