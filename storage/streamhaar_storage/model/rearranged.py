"""A track on other probes or samples than its own, read when it is sliced."""

import numpy as np

from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.reads import Read
from streamhaar_storage.model.tracks import Track


class Rearranged(LazyArray):
    """`rows` and `columns` give each sample's and probe's number in the track, or -1."""

    def __init__(self, track: Track, rows: Array, columns: Array, absent: float = np.nan) -> None:
        self.track, self.rows, self.columns, self.absent = track, rows, columns, absent
        self.shape = (len(rows), len(columns))
        self.dtype = np.result_type(track.data.dtype, np.float32)
        self.chunks = (max((1 << 21) // len(columns), 1), min(len(columns), 1 << 21))

    def read(self, region: tuple[slice, ...]) -> Array:
        rows, columns = self.rows[region[0]], self.columns[region[1]]
        values = np.full((len(rows), len(columns)), self.absent, self.dtype)
        here = np.flatnonzero(rows >= 0), np.flatnonzero(columns >= 0)
        if len(here[0]) and len(here[1]):
            samples, order = np.unique(rows[here[0]], return_inverse=True)
            wanted = columns[here[1]]
            first = int(wanted.min())
            held = np.asarray(Read(self.track, samples, first, int(wanted.max()) + 1))
            order = np.zeros_like(order) if self.track.is_shared else order
            values[np.ix_(*here)] = held[np.ix_(order, wanted - first)]
        return values
