"""The README's picture, of simulated tumours: python -m examples.readme_picture"""

import numpy as np
from matplotlib import pyplot as plt

import streamhaar as sh

cohort, random = (
    sh.simulate(30, 20_000, seed=4, event_spacing=2000).compute(),
    np.random.default_rng(0),
)
for chrom, change, share in (
    ("chr3", -0.7, 0.5),
    ("chr8", 0.7, 0.7),
    ("chr13", -0.7, 0.4),
    ("chr17", 0.9, 0.3),
):
    probes = np.flatnonzero(cohort.chrom == chrom)
    for sample in [0, *np.flatnonzero(random.random(29) < share) + 1]:
        cohort.log2[sample, probes[random.integers(len(probes) // 2) :]] += change
result = sh.segment(cohort, method="refine").call()
figure, (top, bottom) = plt.subplots(
    2, figsize=(11, 6.5), height_ratios=[2, 3], layout="constrained"
)
sh.plot.profile(result, "sample1", ax=top)
sh.plot.heatmap(result, ax=bottom)
figure.savefig("docs/images/cohort.png", dpi=100)
