"""What is known of each sample, as a store holds it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.probes import as_text
from streamhaar_storage.stores.metadata import Store

ANNOTATIONS = "annotations"  # the attribute that gives each one's array


def array_names(annotations: dict[str, Any]) -> dict[str, str]:
    """Any text may name an annotation, but not a folder."""
    return {
        name: f"annotation_{name if re.fullmatch('[a-z][a-z0-9_]{0,99}', name) else number}"
        for number, name in enumerate(annotations)
    }


def plain_values(annotation: Any) -> Array:
    """Numbers with NaN where there is none, or else text with "" there."""
    values = np.asarray(annotation[:])
    if values.dtype.kind in "biuf":
        return values
    if pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float"):
        return np.asarray(pd.to_numeric(values))
    return np.array(["" if pd.isna(value) else as_text(value) for value in values], object)


def extended(store: Store, more: dict[str, Any], count: int) -> dict[str, Array]:
    """A store's annotations, then those of `count` more samples. What either lacks is unknown."""
    old = {name: store.arrays[at][:] for name, at in store.attrs.get(ANNOTATIONS, {}).items()}
    joined = {}
    for name in old | more:
        new = plain_values(more[name]) if name in more else np.full(count, "", object)
        stored = (
            plain_values(old[name]) if name in old else _unknown(new, len(store.arrays["sample"]))
        )
        if new.dtype.kind == "O" and not any(new):
            new = _unknown(stored, count)
        if stored.dtype.kind == "O" and new.dtype.kind != "O":
            new = np.array(["" if np.isnan(one) else f"{one:.15g}" for one in new], object)
        values = np.concatenate([stored, new])
        if name in old and stored.dtype.kind != "O":
            if new.dtype.kind == "O" or (stored.dtype.kind != "f" and not (new % 1 == 0).all()):
                raise InputError(
                    f"{store.location} holds {name!r} as {stored.dtype}, which the new samples "
                    "lack or have as something else; give it in --samples, or import into a new "
                    "store"
                )
            values = values.astype(stored.dtype)
        joined[name] = values
    return joined


def _unknown(like: Array, count: int) -> Array:
    return np.full(count, "", object) if like.dtype.kind == "O" else np.full(count, np.nan)
