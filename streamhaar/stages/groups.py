"""Sorting samples into groups, such as patients or subtypes, by an annotation or by labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from streamhaar_storage.array_types import AnyArray, IntArray, TextArray
from streamhaar_storage.deferred import pd, xr
from streamhaar_storage.errors import InputError, format_names
from streamhaar_storage.stores.annotations import annotation_values

_MAX_ANNOTATIONS_LISTED = 12  # in an error message

# An annotation's name, labels by sample name, or a label for each sample in order.
Grouping: TypeAlias = "str | dict[Any, Any] | pd.Series | xr.DataArray | Sequence[Any] | AnyArray"


class SampleGroups(NamedTuple):
    """An assignment of samples to labelled groups."""

    numbers: IntArray  # each sample's index into `labels`, or -1 if it has no label
    labels: AnyArray  # the distinct labels, sorted


def group_samples(
    names: TextArray, annotations: Mapping[str, Any], rows: IntArray, by: Grouping, argument: str
) -> SampleGroups:
    """Group samples by their labels. A missing or empty label puts a sample in no group.

    Args:
        names: The names of the samples to group.
        annotations: Columns with a value for each sample of the whole cohort.
        rows: Where `names` lie in those columns.
        by: An annotation's name; a dict, Series or DataArray of labels by sample name; or a
            sequence with a label for each of `names`.
        argument: What error messages call `by`.
    """
    if isinstance(by, str):
        sample_labels = pd.Series(_annotation(annotations, by)[rows])
    elif isinstance(by, xr.DataArray | dict | pd.Series):
        by_name = by.to_series() if isinstance(by, xr.DataArray) else pd.Series(by)
        if by_name.index.has_duplicates:
            raise InputError(f"{argument} labels a sample twice; give each one label")
        sample_labels = by_name.set_axis(by_name.index.map(str)).reindex(names)
    elif isinstance(by, Sized) and len(by) == len(names):
        sample_labels = pd.Series(by)
    else:
        raise InputError(
            f"{argument} needs a label for each sample, such as cohort['subtype'] or a dict"
        )
    numbers, labels = pd.factorize(sample_labels.replace("", None), sort=True)
    if not len(labels):
        raise InputError(f"{argument} labels none of these samples; index it by their names")
    return SampleGroups(numbers, np.asarray(labels))


def _annotation(annotations: Mapping[str, Any], name: str) -> AnyArray:
    if name in annotations:
        return annotation_values(annotations[name])
    choices = ""
    if annotations:
        choices = f"choose from {format_names(list(annotations), _MAX_ANNOTATIONS_LISTED)}, or "
    raise InputError(
        f"there is no annotation {name!r}; {choices}give a label for each sample, such as "
        "with --samples SHEET"
    )
