"""What undermines calls by levels."""

import numpy as np

from streamhaar.method.calling.qc.pairs import FAULTS
from streamhaar.method.records import Array

NOISY = 1.0  # a probe then scatters by more than the loss of a copy


def doubts_of_levels(samples: Array, profiles: Array) -> Array:
    """For each sample, the gravest; or nothing."""
    doubts, has_rival = np.full(len(samples), "", object), np.isfinite(profiles["rival"])
    doubts[has_rival] = [
        f"as much of the genome lies {abs(rival):.2f} {'above' if rival > 0 else 'below'} the "
        "baseline as at it, so gains and losses may be the other way round; alleles would tell"
        for rival in profiles["rival"][has_rival].tolist()
    ]
    doubts[samples["noise"] > NOISY] = (
        "a probe scatters by more than the loss of a copy; check the sample, or use wider bins"
    )
    for pair, fault in FAULTS.items():
        doubts[samples["pair"] == pair] = fault
    return doubts
