"""What is known of each sample, as a store holds it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..lazy import Array
from ..model.probes import as_text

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
