"""The README's picture, of simulated tumours: python -m examples.readme_picture"""

import tempfile

import numpy as np
from matplotlib import pyplot as plt

import streamhaar as sh
from streamhaar.cli import main

cohort = sh.simulate(30, 20_000, seed=4, event_spacing=4000).compute()
random = np.random.default_rng(0)
for chrom, change, share in (
    ("chr3", -0.45, 0.5),
    ("chr8", 0.35, 0.7),
    ("chr13", -0.45, 0.4),
    ("chr20", 0.3, 0.3),
):
    probes = np.flatnonzero(cohort.chrom == chrom)
    for sample in [0, *np.flatnonzero(random.random(29) < share) + 1]:
        cohort.log2[sample, probes[random.integers(len(probes) // 2) :]] += change
genes = np.full(cohort.sizes["probe"], "-", object)
for gene, chrom, base, change in (("ERBB2", "chr17", 39.7e6, 2.8), ("CDKN2A", "chr9", 22e6, -2.4)):
    probes = np.flatnonzero((cohort.chrom == chrom) & (cohort.position > base))[:8]
    genes[probes] = gene
    for sample in [0, *np.flatnonzero(random.random(29) < 0.2) + 1]:
        cohort.log2[sample, probes] += change
cohort["gene"] = ("probe", genes)

with tempfile.TemporaryDirectory() as folder:
    cohort.to_zarr(f"{folder}/cohort.zarr")
    main(["run", f"{folder}/cohort.zarr", "-o", f"{folder}/out"], standalone_mode=False)
    result = sh.open_result(f"{folder}/out/result.zarr")
    figure, (top, bottom) = plt.subplots(
        2, figsize=(11, 6.5), height_ratios=[2, 3], layout="constrained"
    )
    sh.plot.profile(result, "sample1", ax=top)
    sh.plot.heatmap(result, ax=bottom)
    figure.savefig("docs/images/cohort.png", dpi=100)
