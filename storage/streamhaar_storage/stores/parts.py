"""Finished blocks of an unfinished result. Each is one file, so it is there whole or not at all."""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamhaar_storage.errors import DamagedStoreError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.stores.results import SAMPLE_ROW, SEGMENT_CHUNK, Block, joined_rows, widened

_LENGTH = 8  # bytes, before each part of a bundle


class Place(NamedTuple):
    file: str
    span: slice | None = None  # of the bytes of a bundle


class Part(NamedTuple):
    """What the client knows of a part, which is a run of samples: all but its segments."""

    first: int  # sample
    names: list[str]
    samples: Array
    place: Place = Place("")

    @property
    def stop(self) -> int:
        return self.first + len(self.names)


def write_parts(folder: Location, rows: Array, names: list[str], block: Block) -> list[Part]:
    """Write a block whose samples are `rows` of the result: a part for each modest run of rows.

    Where the rows are scattered, the parts share one file, a bundle.
    """
    offsets = np.append(0, block.samples["segments"].cumsum())
    skips = np.diff(rows) != 1
    apart = skips | (np.diff(offsets[:-1] // SEGMENT_CHUNK) > 0)
    parts, bundle, bundle_name = [], bytearray(), f"{rows[0]}-{rows[-1] + 1}.bundle"
    for run in np.split(np.arange(len(rows)), np.flatnonzero(apart) + 1):
        first, stop = int(run[0]), int(run[-1]) + 1
        part = Part(int(rows[first]), names[first:stop], block.samples[first:stop])
        segments = joined_rows([block.segments[offsets[first] : offsets[stop]]])
        segments["sample"] = np.repeat(rows[run], part.samples["segments"])
        buffer, texts = io.BytesIO(), np.array(part.names, str)
        np.savez(buffer, first=part.first, names=texts, samples=part.samples, segments=segments)
        data = buffer.getvalue()
        if skips.any():
            bundle += len(data).to_bytes(_LENGTH) + data
            place = Place(bundle_name, slice(len(bundle) - len(data), len(bundle)))
        else:
            place = Place(f"{part.first}-{part.stop}.npz")
            (folder / place.file).write(data)
        parts.append(part._replace(place=place))
    if bundle:
        (folder / bundle_name).write(bytes(bundle))
    return parts


def part_files(folder: Location) -> list[str]:
    return [name for name in folder.children() if re.fullmatch(r"\d+-\d+\.(npz|bundle)", name)]


def _load(data: bytes, file: Location, *arrays: str) -> list[Array]:
    try:
        with np.load(io.BytesIO(data)) as saved:
            return [saved[name] for name in arrays]
    except (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError):
        raise DamagedStoreError(f"{file} is damaged; run the same command again") from None


def part_segments(folder: Location, places: list[Place]) -> list[Array]:
    """Each part's. Those of one bundle take one read."""
    by_file, found = defaultdict(list), {}
    for number, place in enumerate(places):
        by_file[place.file].append(number)
    for name, numbers in by_file.items():
        spans = [span for number in numbers if (span := places[number].span)]
        start = min((span.start for span in spans), default=0)
        wanted = slice(start, max(span.stop for span in spans)) if spans else slice(None)
        data = (folder / name).read(wanted) or b""
        pieces = [data[span.start - start : span.stop - start] for span in spans] or [data]
        for number, piece in zip(numbers, pieces, strict=True):
            found[number] = widened(_load(piece, folder / name, "segments")[0])
    return [found[number] for number in range(len(places))]


def part_rows(folder: Location, part: Part, rows: Array) -> Block:
    (segments,) = part_segments(folder, [part.place])
    return Block(part.samples[rows - part.first], segments[np.isin(segments["sample"], rows)])


def intact_parts(folder: Location, file: str) -> list[Part]:
    """All of the file's, or none."""
    data, parts = (at := folder / file).read() or b"", []
    try:
        for span in _spans(data) if file.endswith(".bundle") else [None]:
            piece = data[span] if span else data
            names, samples, _ = _load(piece, at, "names", "samples", "segments")
            first = int(_load(piece, at, "first")[0] if span else file.split("-")[0])
            samples = widened(samples, SAMPLE_ROW)
            parts.append(Part(first, names.tolist(), samples, Place(file, span)))
    except DamagedStoreError:
        return []
    return parts


def _spans(bundle: bytes) -> Iterator[slice]:
    stop = 0
    while stop < len(bundle):
        start = stop + _LENGTH
        stop = start + int.from_bytes(bundle[stop:start])
        yield slice(start, stop)
