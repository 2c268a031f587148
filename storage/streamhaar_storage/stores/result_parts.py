"""The checkpoint of an unfinished result: the segments of the samples that are done so far.

A *part* holds the segments of a run of consecutive samples, in NumPy's `.npz` format. It is saved
as `FIRST-STOP.npz`, named by its range of sample numbers. A task whose samples are scattered has
many parts, and saves them together as one *bundle*, `FIRST-STOP.bundle`, in which each part
follows its length in bytes. When every sample is in a part, `assembly` gathers them into arrays.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.array_types import AnyArray, IntArray, RecordArray
from streamhaar_storage.errors import DamagedStoreError
from streamhaar_storage.stores.checkpoint import Checkpoint
from streamhaar_storage.stores.results import (
    SAMPLE_ROW,
    SEGMENT_CHUNK,
    SEGMENT_ROW,
    SampleRowArray,
    SegmentBlock,
    SegmentRows,
    concatenate_rows,
)

_LENGTH_PREFIX_BYTES = 8  # a big-endian integer before each part in a bundle


class PartAddress(NamedTuple):
    """Where a part lies in its checkpoint's folder."""

    file: str
    byte_span: slice | None = None  # within a bundle; None if the part is the whole file


class ResultPart(NamedTuple):
    """Everything about a part except its segments, which never pass through the client.

    The samples of a finished store can be described in the same way, with no address.
    """

    first: int  # the number of its first sample in the result
    names: list[str]
    samples: SampleRowArray
    address: PartAddress = PartAddress("")

    @property
    def stop(self) -> int:
        """The number of the sample after its last."""
        return self.first + len(self.names)


class PartCheckpoint(Checkpoint[list[ResultPart]]):
    """One run's parts. In a part, a segment's `sample` is its number in the result."""

    FILE_NAME = re.compile(r"\d+-\d+\.(npz|bundle)")

    def save_block(self, rows: IntArray, names: list[str], block: SegmentBlock) -> list[ResultPart]:
        """Save a block as one or more parts, and return their descriptions.

        Args:
            rows: The numbers of the block's samples in the result, in rising order.
            names: Those samples' names.
            block: Their segments and their rows of the sample table.
        """
        offsets = np.append(0, block.samples["segments"].cumsum())
        # A part ends at each gap in the sample numbers, and after about a chunk of segments.
        is_gap = np.diff(rows) != 1
        is_new_chunk = np.diff(offsets[:-1] // SEGMENT_CHUNK) > 0
        starts = [0, *(np.flatnonzero(is_gap | is_new_chunk) + 1).tolist()]
        stops = [*starts[1:], len(rows)]

        is_bundled = is_gap.any()
        bundle_name = f"{rows[0]}-{rows[-1] + 1}.bundle"
        bundle = bytearray()
        parts = []
        for start, stop in zip(starts, stops, strict=True):
            part = ResultPart(int(rows[start]), names[start:stop], block.samples[start:stop])
            segments = concatenate_rows([block.segments[offsets[start] : offsets[stop]]])
            segments["sample"] = np.repeat(rows[start:stop], part.samples["segments"])
            data = _encode_part(part, segments)
            if is_bundled:
                bundle += len(data).to_bytes(_LENGTH_PREFIX_BYTES) + data
                address = PartAddress(bundle_name, slice(len(bundle) - len(data), len(bundle)))
            else:
                address = PartAddress(f"{part.first}-{part.stop}.npz")
                self.save(address.file, data)
            parts.append(part._replace(address=address))
        if is_bundled:
            self.save(bundle_name, bytes(bundle))
        return parts

    def decode(self, name: str, data: bytes) -> list[ResultPart] | None:
        """Describe all the parts in a file, or return None if any of them is damaged."""
        spans = _bundle_spans(data) if name.endswith(".bundle") else [None]
        parts = []
        try:
            for span in spans:
                npz = data[span] if span else data
                # The segments are loaded only so that the zip format's checksum is verified.
                names, samples, _ = self._load_arrays(name, npz, "names", "samples", "segments")
                if span:
                    first = int(self._load_arrays(name, npz, "first")[0])
                else:
                    first = int(name.split("-")[0])
                samples = _with_all_fields(samples, SAMPLE_ROW)
                parts.append(ResultPart(first, names.tolist(), samples, PartAddress(name, span)))
        except DamagedStoreError:
            return None
        return parts

    def read_segments(self, addresses: list[PartAddress]) -> list[SegmentRows]:
        """Return the segments of each of some parts. Those in the same bundle take one read."""
        indices_by_file = defaultdict(list)
        for index, address in enumerate(addresses):
            indices_by_file[address.file].append(index)

        tables = {}
        for name, indices in indices_by_file.items():
            spans = [span for index in indices if (span := addresses[index].byte_span)]
            for index, npz in zip(indices, self._read_spans(name, spans), strict=True):
                (segments,) = self._load_arrays(name, npz, "segments")
                tables[index] = _with_all_fields(segments, SEGMENT_ROW)
        return [tables[index] for index in range(len(addresses))]

    def read_block(self, part: ResultPart, rows: IntArray) -> SegmentBlock:
        """Return some of a part's samples, given their numbers in the result, for saving again."""
        (segments,) = self.read_segments([part.address])
        is_wanted = np.isin(segments["sample"], rows)
        return SegmentBlock(part.samples[rows - part.first], segments[is_wanted])

    def _read_spans(self, name: str, spans: list[slice]) -> list[bytes]:
        """Return the bytes in each span of a file, or the whole file if there are no spans."""
        file = self.folder / name
        if not spans:
            return [file.read() or b""]
        start = min(span.start for span in spans)
        stop = max(span.stop for span in spans)
        data = file.read(slice(start, stop)) or b""
        return [data[span.start - start : span.stop - start] for span in spans]

    def _load_arrays(self, file_name: str, npz: bytes, *array_names: str) -> list[AnyArray]:
        try:
            with np.load(io.BytesIO(npz)) as saved:
                return [saved[name] for name in array_names]
        except (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError):
            raise DamagedStoreError(
                f"{self.folder / file_name} is damaged; run the same command again"
            ) from None


def _encode_part(part: ResultPart, segments: SegmentRows) -> bytes:
    buffer = io.BytesIO()
    names = np.array(part.names, str)
    np.savez(buffer, first=part.first, names=names, samples=part.samples, segments=segments)
    return buffer.getvalue()


def _bundle_spans(bundle: bytes) -> Iterator[slice]:
    """Yield the span of bytes that each part of a bundle occupies."""
    position = 0
    while position < len(bundle):
        start = position + _LENGTH_PREFIX_BYTES
        length = int.from_bytes(bundle[position:start])
        position = start + length
        yield slice(start, position)


def _with_all_fields(rows: RecordArray, dtype: np.dtype[Any]) -> RecordArray:
    """Convert rows to `dtype`, with zeros in any fields that an older release did not save."""
    if rows.dtype == dtype:
        return rows
    converted = np.zeros(len(rows), dtype)
    for name in rows.dtype.names or ():
        converted[name] = rows[name]
    return converted
