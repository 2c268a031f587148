"""A Dataset's variables over `probe` alone, in the form that `PROBE_VARIABLES` declares."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamhaar_storage.deferred import pd
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.probes import as_text
from streamhaar_storage.model.tracks import ProbeVariable

CHUNK = 1 << 20  # probes


class ProbeValues(LazyArray):
    """Text with "" where it is unknown, or numbers with NaN there, however the user holds them."""

    def __init__(self, data: Any, kind: ProbeVariable) -> None:
        self.data, self.dtype = data, np.dtype(kind.dtype)
        self.shape, self.chunks = (len(data),), (CHUNK,)

    def read(self, region: tuple[slice, ...]) -> Array:
        values = np.asarray(self.data[region[0]])
        if self.dtype.kind != "O":
            return values.astype(self.dtype, copy=False)
        if values.dtype == object and set(map(type, values)) <= {str}:
            return values
        codes, labels = pd.factorize(values.astype(object, copy=False))  # -1 where missing
        return np.asarray(np.array([*map(as_text, labels), ""], object)[codes])
