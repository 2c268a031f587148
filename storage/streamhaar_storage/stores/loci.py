"""A result's index: each full chunk of segments again, sorted by chromosome and cut into zones.

The segments lie sample by sample, so without it one locus would be in every chunk of every column.
A full chunk never changes, and calls are not copied, so neither appending nor calling outdates it.
"""

from collections.abc import Sequence

import numpy as np

from streamhaar_storage.lazy import Array, LazyArray

INDEX, ZONE_FIRST, ZONE_LAST = LOCUS_ARRAYS = "locus_index", "locus_first", "locus_last"
ZONES = 16  # in a chunk: each is about as long as a human chromosome


def zones_of(rows: Array, columns: Sequence[str]) -> Array:
    """(zone, field, row): each row's place in the chunk, then its columns. Floats hold them all."""
    order = np.argsort(rows["chrom"], kind="stable")
    fields = np.array([order, *(rows[name][order] for name in columns)], np.float64)
    return fields.reshape(len(fields), ZONES, -1).swapaxes(0, 1)


def zone_chromosomes(rows: Array) -> Array:
    """The first in each zone, and the last."""
    return np.sort(rows["chrom"]).reshape(ZONES, -1)[:, [0, -1]].T


class LocusIndex:
    def __init__(self, zones: LazyArray, first: Array, last: Array, columns: Sequence[str]) -> None:
        self.zones, self.first, self.last, self.columns = zones, first, last, list(columns)

    def wanted(self, chunk: int, chromosomes: Array) -> Array | None:
        """The zones that hold these, which are sorted. None if the chunk itself is less to read."""
        own = slice(chunk * ZONES, (chunk + 1) * ZONES)
        if own.stop > len(self.first):
            return None
        before = chromosomes.searchsorted(self.first[own])
        zones = np.flatnonzero(chromosomes.searchsorted(self.last[own], "right") > before)
        return own.start + zones if len(zones) <= ZONES // 4 else None

    def read(self, zones: Array, chromosomes: Array) -> tuple[Array, dict[str, Array]]:
        """The rows on these chromosomes: their places in the chunk, rising, and their columns."""
        empty = np.empty((self.zones.shape[1], 0))
        fields = np.hstack([empty, *(self.zones[int(zone)] for zone in zones)])
        fields = fields[:, np.isin(fields[1 + self.columns.index("chrom")], chromosomes)]
        places, *values = fields[:, np.argsort(fields[0])]
        return places.astype(np.int64), dict(zip(self.columns, values, strict=True))
