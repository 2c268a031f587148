"""Sorting samples into groups, by an annotation or by labels."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from streamhaar.method.records import Array
from streamhaar_storage.deferred import pd, xr
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.stores.annotations import annotation_values


def labelled(
    names: Array, annotations: Mapping[str, Any], rows: Array, by: Any, argument: str
) -> tuple[Array, Array]:
    """The group of each of `names`, which lie at `rows`, or -1 for none; and the labels."""
    if isinstance(by, str):
        if by not in annotations:
            known = f"choose from {some_of(list(annotations), 12)}, or " * bool(annotations)
            raise InputError(
                f"there is no annotation {by!r}; {known}give a label for each sample, such as "
                "with --samples SHEET"
            )
        by = pd.Series(annotation_values(annotations[by])[rows])
    elif isinstance(by, xr.DataArray | dict | pd.Series):
        labels = by.to_series() if isinstance(by, xr.DataArray) else pd.Series(by)
        if labels.index.has_duplicates:
            raise InputError(f"{argument} labels a sample twice; give each one label")
        by = labels.set_axis(labels.index.map(str)).reindex(names)
    elif not isinstance(by, Sized) or len(by) != len(names):
        raise InputError(
            f"{argument} needs a label for each sample, such as cohort['subtype'] or a dict"
        )
    groups, labels = pd.factorize(pd.Series(by).replace("", None), sort=True)
    if not len(labels):
        raise InputError(f"{argument} labels none of these samples; index it by their names")
    return groups, np.asarray(labels)
