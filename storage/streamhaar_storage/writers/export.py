"""What every writer of segments is given: the segments, in batches, and where they are to go.

Segments come as structured arrays. Each has the fields `sample` and `chrom`, which index lists of
names; `start` and `end`, which are 0-based and half-open; `probes`, the number of valid probes;
and `mean` and `se`, the log2 ratio and its standard error. Calls and alleles add further fields.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any, TypeVar

import numpy as np
import pyarrow as pa

from streamhaar_storage.array_types import AnyArray, IntArray, RecordArray, TextArray
from streamhaar_storage.deferred import pd
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.writers.output import Outputs
from streamhaar_storage.writers.text import safe_names

T = TypeVar("T")

SegmentRecords = RecordArray

# The same segments by column, as the user sees them: samples, chromosomes and calls are text.
SegmentColumns = dict[str, AnyArray]

# Takes a batch of segments, and the names and sexes that its `sample` field indexes. The sexes are
# None if calling gave none.
BatchFunction = Callable[[SegmentRecords, TextArray, TextArray | None], Any]

# The names of the calls -1, 0 and 1.
_CALL_NAMES = np.array(["loss", "neutral", "gain"], object)


@dataclass(frozen=True)
class Segmentation:
    """One cohort's segments, with what is needed to label them.

    Attributes:
        names: The samples' names.
        probes: The probes that were segmented, with the chromosomes' names.
        batches: The segments. Each batch holds whole samples, in order.
        call_columns: The fields that calling added, if it was done.
        allele_columns: The fields that describe alleles, if there are any.
        sexes: Each sample's sex, or None if calling gave none.
        is_imported: Whether the segments are another tool's. The probes are then only the
            stretches between the segments' edges.
        mapped: A replacement for `map_batches` that runs the function on Dask's workers.
    """

    names: TextArray
    probes: Probes
    batches: Iterable[SegmentRecords]
    call_columns: tuple[str, ...] = ()
    allele_columns: tuple[str, ...] = ()
    sexes: AnyArray | None = None
    is_imported: bool = False
    mapped: Callable[[BatchFunction, TextArray], Iterable[Any]] | None = None

    @property
    def extra_columns(self) -> tuple[str, ...]:
        """The fields to export besides those that all segments have."""
        return self.call_columns + self.allele_columns

    def map_batches(
        self, function: Callable[[SegmentRecords, TextArray, TextArray | None], T], names: TextArray
    ) -> Iterable[T]:
        """Apply a function to each batch, with its samples' names and sexes, in order.

        `names` has the name to write for each of the cohort's samples.
        """
        if self.mapped:
            return self.mapped(function, names)
        return (function(segments, names, self.sexes) for segments in self.batches)


@dataclass
class Export:
    """One request to write segments, as the writer of a format receives it."""

    cohorts: list[Segmentation]  # several if the input files came from several platforms
    path: Location
    outputs: Outputs
    options: dict[str, Any] = field(default_factory=dict)  # keyword arguments for the format
    segments_written: int = 0

    def open(self, location: Location | None = None) -> IO[bytes]:
        """Open the main file, or another, for writing. It appears once the export succeeds."""
        return self.outputs.stage(location or self.path).open("wb")

    @property
    def stem(self) -> str:
        """The main file's name without its suffix."""
        return self.path.name.rpartition(".")[0] or self.path.name

    @property
    def sample_names(self) -> list[str]:
        return [name for cohort in self.cohorts for name in cohort.names]

    def sibling(self, name: str) -> Location:
        """Return the location of a file in the same folder as the main file."""
        return self.path.parent / name

    def map_batches(
        self,
        function: Callable[[SegmentRecords, SegmentColumns], T],
        use_safe_names: bool = True,
        with_sex: bool = False,
    ) -> Iterator[T]:
        """Apply a function to each batch of every cohort, and count the segments as written.

        The function gets the batch both as records and as labelled columns. It may run on a worker,
        so it must pickle. Unless `use_safe_names` is false, the samples' names are first made safe
        for a text file. The chromosomes' names always are. With `with_sex`, the last column is
        `sex`, if calling gave one.
        """
        all_names = safe_names(self.sample_names) if use_safe_names else self.sample_names
        offset = 0
        for cohort in self.cohorts:
            names = np.array(all_names[offset : offset + len(cohort.names)], object)
            offset += len(cohort.names)
            chromosomes = np.array(safe_names([str(name) for name in cohort.probes.names]), object)
            apply = partial(_count_and_apply, function, chromosomes, cohort.extra_columns, with_sex)
            for count, result in cohort.map_batches(apply, names):
                self.segments_written += count
                yield result


def _count_and_apply(
    function: Callable[[SegmentRecords, SegmentColumns], Any],
    chromosomes: TextArray,
    extra_columns: tuple[str, ...],
    with_sex: bool,
    segments: SegmentRecords,
    names: TextArray,
    sexes: TextArray | None,
) -> tuple[int, Any]:
    columns = _labelled_columns(segments, names, chromosomes, extra_columns, np.take)
    if with_sex and sexes is not None:
        columns["sex"] = sexes[segments["sample"]]
    return len(segments), function(segments, columns)


def _labelled_columns(
    segments: SegmentRecords,
    names: TextArray,
    chromosomes: TextArray,
    extra_columns: tuple[str, ...],
    take_labels: Callable[[TextArray, IntArray], Any],
) -> dict[str, Any]:
    """Return the segments by column, using `take_labels` to turn indices into text."""
    columns = {
        "sample": take_labels(names, segments["sample"]),
        "chrom": take_labels(chromosomes, segments["chrom"]),
    }
    for name in ("start", "end", "probes", "mean", "se"):
        columns[name] = segments[name]
    for name in segments.dtype.names or ():
        if name in extra_columns:
            columns[name] = segments[name]
    if "call" in columns:
        columns["call"] = take_labels(_CALL_NAMES, segments["call"] + 1)
    return columns


def segments_to_frame(
    rows: SegmentRecords, names: TextArray, chromosomes: TextArray, columns: tuple[str, ...]
) -> pd.DataFrame:
    """Return segments as a DataFrame, with the given extra `columns`.

    `names` and `chromosomes` are the labels that the fields `sample` and `chrom` index.
    """
    return pd.DataFrame(_labelled_columns(rows, names, chromosomes, columns, _take_as_strings))


def segments_to_export_frame(
    rows: SegmentRecords,
    names: TextArray,
    sexes: TextArray | None,
    chromosomes: TextArray,
    columns: tuple[str, ...],
) -> pd.DataFrame:
    """Return the table of `segments_to_frame`, with a last column `sex` if there are `sexes`."""
    frame = segments_to_frame(rows, names, chromosomes, columns)
    if sexes is not None:
        frame["sex"] = _take_as_strings(sexes, rows["sample"])
    return frame


def _take_as_strings(labels: TextArray, indices: IntArray) -> Any:
    if labels.dtype != object:
        return labels[indices]
    # A batch uses few of a large cohort's names, so only those are converted.
    first = indices.min() if len(indices) else 0
    stop = indices.max() + 1 if len(indices) else 0
    return pd.array(labels[first:stop], dtype="str").take(indices - first)


def frame_to_arrow(frame: pd.DataFrame) -> pa.Table:
    """Return a DataFrame as an Arrow table, without its index."""
    return pa.Table.from_pandas(frame, preserve_index=False)
