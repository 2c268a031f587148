"""What undermines whole copies from read depth."""

import numpy as np

from streamhaar.method.calling.germline.model import EVENTS
from streamhaar.method.records import Array

_NOISY = 0.3  # log2; the loss of two bins then goes uncalled
_FEW, _TIMES = 10, 5  # events that anyone may have, and times the usual rate
_FEWEST_NORMALS = 10  # with 5, a real panel has several times the false calls; see docs/germline.md


def doubt_of_depth(sample: np.void, is_changed: Array, reference: int | None) -> str:
    if sample["noise"] > _NOISY:
        return (
            f"its bins scatter by {sample['noise']:.2f}, so losses of one or two mostly go unseen; "
            "see `blind` in the genes' table, and use more reads or wider bins"
        )
    if (count := int(is_changed.sum())) > _FEW + _TIMES * EVENTS * sample["valid_probes"]:
        return (
            f"it has {count:,} calls, far more than a person inherits, so many are noise; use "
            "normals from its own batch, or sequence it again"
        )
    if reference is None:
        return "an earlier release normalised it, which can hide changes on X; normalise it again"
    if reference < _FEWEST_NORMALS:
        return (
            f"each bin's noise comes from a reference of {reference}, so expect false calls, even "
            f"with strong evidence; give {_FEWEST_NORMALS} normals or more"
        )
    return ""
