"""The genome: chromosomes' names, the builds that are known, and which of them probes are of."""

from streamhaar_storage.model.genome.builds import BUILDS, OTHER, Build, build_named
from streamhaar_storage.model.genome.names import (
    bare_names,
    can_be_human,
    chromosome_key,
    merged_order,
    natural_order,
    sex_chromosomes,
)

__all__ = [
    "BUILDS",
    "OTHER",
    "Build",
    "bare_names",
    "build_named",
    "can_be_human",
    "chromosome_key",
    "merged_order",
    "natural_order",
    "sex_chromosomes",
]
