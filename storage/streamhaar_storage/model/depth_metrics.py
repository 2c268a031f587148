"""The QC metrics that normalising measures for each sample, and how they are named.

In a cohort, each is a variable over `sample`, so it is selected, stored and appended like an
annotation, and NaN is unknown. Segmenting copies them into the result's table of samples.
"""

from collections.abc import Mapping
from typing import Any

# The name of each metric's variable in a cohort, by the name of its column in a result.
METRIC_VARIABLES = {
    # The mean of the input's read depth. Without that, `allelic` gives the mean allele depth.
    "mean_depth": "streamhaar_mean_depth",
    # The sample's noise, divided by that of the reference's median sample.
    "noise_ratio": "streamhaar_noise_ratio",
    # One of the codes below.
    "uncorrected_bias": "streamhaar_uncorrected_bias",
}

# Why a sample that was normalised without a reference still has most of its biases.
NO_KNOWN_BIAS = 0
NO_GC = 1
CAPTURE_WITHOUT_NORMALS = 2


def without_metrics(annotations: Mapping[str, Any]) -> dict[str, Any]:
    """Return the user's own annotations. Reading a lazy metric would normalise every sample."""
    reserved = METRIC_VARIABLES.values()
    return {name: values for name, values in annotations.items() if name not in reserved}
