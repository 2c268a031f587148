"""A table that the workers make some samples at a time: for memory, for Dask, or for a file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import pyarrow as pa

from streamhaar.analysis.selection import Selection
from streamhaar.execution.work import task
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.loh import sexes_of
from streamhaar_storage.stores.results import (
    SAMPLE_ROW,
    SEGMENT_ROW,
    SegmentBlock,
    concatenate_rows,
)
from streamhaar_storage.stores.worker_access import check_worker_access
from streamhaar_storage.tasks import Job, run_jobs
from streamhaar_storage.writers import Outputs, parquet_parts

MOST_ROWS = 10_000_000  # in one Parquet file, or in a table of `run`: as text, about a gigabyte
_WEIGHT = 8  # in tasks. Answers are large, and a wave of them waits in memory.


class Piece(NamedTuple):
    """Some successive samples of a selection."""

    first: int
    block: SegmentBlock
    names: Array
    sexes: Array
    more: list[Any]


@dataclass(frozen=True)
class Table:
    selection: Selection
    make: Callable[[Piece], Any]  # a DataFrame, unless the table's user says otherwise
    width: int = 0  # what a sample adds, in rows or cells, if that is fixed
    columns: tuple[str, ...] = ()  # of the segments, if it needs only some
    chromosomes: Array | None = None  # likewise
    # Other tasks that a piece needs, from its span of the selection and a task of its sample rows.
    more: Callable[[slice, Any], list[Any]] | None = None

    def jobs(
        self, size: int, finish: Callable[[Piece], Any] | None = None, names: Array | None = None
    ) -> Iterator[Job]:
        """Pieces of about this size. They are cut alike whatever samples come after them."""
        selection, done = self.selection, 0
        names = selection.names if names is None else names
        sexes = sexes_of(selection.source.facts, selection.rows)
        shared = task(_constant, value=finish or self.make)  # sent once, not with every task
        for job in selection.block_jobs(self.columns, self.chromosomes):
            height = max(size // self.width, 1) if self.width else job.size
            edges = [*range(0, job.size, height), job.size]
            for within in map(slice, edges, edges[1:]):
                span, more = slice(done + within.start, done + within.stop), []
                if self.more:
                    more = self.more(span, task(_sample_rows, job.task, within=within))
                about = {"first": span.start, "names": names[span], "sexes": sexes[span]}
                made = task(_piece, shared, job.task, more, within=within, **about)
                yield Job(made, within.stop - within.start, _WEIGHT + len(more))
            done += job.size

    def answers(self, size: int, *how: Any) -> Iterator[Any]:
        return run_jobs(self.jobs(size, *how), len(self.selection.rows), "Tabulating", "sample")

    def empty(self) -> Any:
        """Its columns and their types."""
        block, none = (
            SegmentBlock(np.empty(0, SAMPLE_ROW), np.empty(0, SEGMENT_ROW)),
            np.empty(0, object),
        )
        return self.make(Piece(0, block, none, none, []))

    def frame(self, size: int) -> pd.DataFrame:
        return pd.concat(map(_as_text, self.answers(size)), ignore_index=True)

    def lazy(self, size: int) -> Any:
        import dask.dataframe as dd

        pieces = [task(_as_text, job.task) for job in self.jobs(size)]
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_delayed(pieces, _as_text(self.empty()))

    def write_parts(
        self,
        size: int,
        folder: Location,
        as_arrow: Callable[[Any], pa.Table],
        recipe: str | None = None,
        **how: Any,
    ) -> None:
        """`recipe` identifies all that `make` uses but its piece. With it, like parts are kept."""
        with parquet_parts.writing_parts(folder) as names:
            intact, to = parquet_parts.intact_parts(folder) if recipe else {}, None
            with suppress(InputError):  # or else the parts come by way of this machine
                check_worker_access(None, folder / parquet_parts.STATE_FOLDER)
                to = folder
            steps: dict[str, Any] = {"make": self.make, "as_arrow": as_arrow, "how": how}
            write = partial(_part, recipe=recipe, intact=intact, folder=to, **steps)
            for name, data in self.answers(size, write):
                names.append(name)
                if data is not None:
                    (folder / name).write(data)


def goes_in_parts(location: Location, is_large: bool, outputs: Outputs) -> bool:
    """For a Parquet table. If so, the place has been checked."""
    if in_parts := is_large or parquet_parts.is_parts_folder(location):
        parquet_parts.check_parts_path(location, outputs)
    return in_parts


def _constant(value: Any) -> Any:
    return value


def _sample_rows(block: SegmentBlock, within: slice) -> Array:
    return block.samples[within]


def _piece(
    finish: Callable[[Piece], Any],
    block: SegmentBlock,
    more: list[Any],
    within: slice,
    **about: Any,
) -> Any:
    if within.stop - within.start < len(block.samples):
        offsets = np.append(0, block.samples["segments"].cumsum())
        segments = concatenate_rows([block.segments[offsets[within.start] : offsets[within.stop]]])
        segments["sample"] -= within.start
        block = SegmentBlock(block.samples[within], segments)
    return finish(Piece(block=block, more=more, **about))


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    labels = {
        name: pd.array(column.cat.categories, "str").take(column.array.codes, allow_fill=True)
        for name, column in frame.select_dtypes("category").items()
    }
    return frame.assign(**labels)


def _part(
    piece: Piece,
    make: Callable[[Piece], Any],
    as_arrow: Callable[[Any], pa.Table],
    how: dict[str, Any],
    recipe: str | None,
    intact: dict[str, str],
    folder: Location | None,
) -> tuple[str, bytes | None]:
    """Its name, and its bytes if they are yet to be written."""
    segments = piece.block.segments
    columns = [segments[name] for name in segments.dtype.names] if recipe else []
    stem = parquet_parts.part_stem(piece.first, recipe, piece.names, piece.sexes, columns)
    if stem in intact:
        return intact[stem], None
    name, data = parquet_parts.encode_part(stem, as_arrow(make(piece)), **how)
    if folder is None:
        return name, data
    (folder / name).write(data)
    return name, None
