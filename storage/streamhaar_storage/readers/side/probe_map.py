"""Positions for files that only name their probes."""

from __future__ import annotations

import threading
from functools import lru_cache

import numpy as np

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns import names
from streamhaar_storage.readers.columns.batches import Places
from streamhaar_storage.readers.reading import Labels
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.frames import open_text
from streamhaar_storage.readers.text.header import find_header
from streamhaar_storage.readers.text.table import Rows, Table

_LOADING = threading.Lock()


class ProbeMap:
    def __init__(self, text: TextFile) -> None:
        groups = (names.PROBE, names.CHROM, names.POSITION + names.START)
        header = find_header(text, lambda keys: not any(map(keys.isdisjoint, groups)))
        if header is None:
            message = "a probe map needs name, chromosome and position columns; add a header line"
            raise text.error(text.head[0].number, message)
        name, chrom, position = (header.need(*group) for group in groups)

        def frame(rows: Rows) -> pd.DataFrame:
            cells = {"name": rows.text(name).to_pandas(), "chrom": rows.text(chrom).to_pandas()}
            return pd.DataFrame(cells | {"position": rows.positions(position)})

        frames = list(Table(header, [name, chrom], [position], []).map(frame, 1))
        if not any(map(len, frames)):
            raise text.error(header.first_row, "the probe map has no rows; check the export")
        probes = pd.concat(frames).drop_duplicates()
        self.names = pd.Index(probes["name"], dtype=object)
        if not self.names.is_unique:
            twice = self.names[self.names.duplicated()][0]
            raise text.error(None, f"the probe {twice!r} has two positions; keep one")
        codes, chromosomes = pd.factorize(probes["chrom"])
        # The last entry is for probes that the map lacks.
        self.chrom = Labels(np.append(codes, len(chromosomes)).astype(np.int32), [*chromosomes, ""])
        self.position = np.append(probes["position"].to_numpy(), -1)
        self.doubts = [f"{text.name}: {doubt}" for doubt in sorted(text.doubts)]
        self.last_import: object = self

    def locate(self, rows: Rows, column: int) -> Places:
        found = self.names.get_indexer(pd.Index(rows.text(column).to_pylist(), dtype=object))
        return Labels(self.chrom.codes[found], self.chrom.names), self.position[found], None


def probe_map(path: str, options: ReadOptions | None = None) -> ProbeMap:
    """Read, and warned of, once for all the files of an import: they share their `options`."""
    text = TextFile(Location(path))
    fs, name = text.location.filesystem()
    with _LOADING:
        found = _cached(text.location.url, fs.ukey(name), options.encoding if options else None)
        if found.last_import is not options:
            found.last_import = options
            for doubt in found.doubts:
                warn(doubt)
    return found


@lru_cache(maxsize=1)
def _cached(url: str, version: str, encoding: str | None) -> ProbeMap:
    return ProbeMap(open_text(Location(url), encoding))
