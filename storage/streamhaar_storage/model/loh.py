"""What counts as loss of heterozygosity, in every table, export and message."""

from collections.abc import Mapping

import numpy as np

from streamhaar_storage.lazy import Array
from streamhaar_storage.model.probes import Probes


def in_loh(segments: Array, sex: Array | str, probes: Probes) -> Array:
    """One allele is gone and the other is left. `sex` is the sample's, or each segment's.

    Y, and a man's X, never had two.
    """
    x, y = (segments["chrom"] == probes.sex_chromosomes.get(name, -1) for name in "XY")
    single = y | (x & (sex == "male"))
    return np.asarray((segments["minor"] == 0) & (segments["copies"] > 0) & ~single)


def sexes_of(facts: Mapping[str, Array], rows: Array) -> Array:
    return facts["sex"][rows] if "sex" in facts else np.full(len(rows), "unknown", object)
