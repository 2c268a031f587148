"""The tumour's fraction from depth alone: python -m tests.benchmarks.plasma [SEED]

Arms are seeded into one real plasma by thinning its reads, so the noise and the waves are real.
That is one person, so normals are counted on the off-target reads of a gene panel's 41 normals.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import streamhaar as sh
from streamhaar.stages.run.steps import CENTROMERE_GAP
from tests.benchmarks.normalising import cohort_of
from tests.helpers import shared, shared_benchmark

WIDTHS, FRACTIONS = (50_000, 200_000, 500_000, 1_000_000), (0.08, 0.2, 0.35)
NORMALS = 0, 1, 2, 4, 8, 16
# In megabases, for GRCh37's autosomes
CENTROMERES = (125, 93, 91, 50, 48, 61, 60, 45, 49, 40, 54, 36, 0, 0, 0, 37, 24, 17, 26, 28, 0, 0)
ARMS = [f"{n}{arm}" for n, at in enumerate(CENTROMERES, 1) for arm in ("pq" if at else "q")]
# The copies of the changed arms, which are drawn at random
KARYOTYPES = {
    "few": (1, 1, 3, 3),
    "gains": (3,) * 6,
    "losses": (1,) * 6,
    "usual": (1,) * 5 + (3,) * 4 + (4,),
    "busy": (1,) * 9 + (3,) * 7 + (4, 4, 5),
}


def plasma_in(width):
    fine = pd.read_csv(shared("exons/nipt.tsv.gz"), sep="\t", dtype={"chrom": str})
    groups = fine.assign(gc=fine.gc.where(fine.gc >= 0)).groupby(
        [fine.chrom, fine.start // width], sort=False
    )
    how = {"chrom": "first", "start": "min", "end": "max", "gc": "mean", "mappability": "mean"}
    return groups.agg(how | {"Trisomy04": "sum"}).reset_index(drop=True)


def copies_in(bins, arms):
    at = bins.chrom.map({str(n): mb * 1e6 for n, mb in enumerate(CENTROMERES, 1)})
    return (bins.chrom + np.where(bins.start < at, "p", "q")).map(arms).fillna(2).to_numpy()


def seeded(bins, copies, fraction, random):
    mixed = 2 + fraction * (copies - 2)
    return random.binomial(bins.Trisomy04, mixed / mixed.max())


def segmented(bins, reads, normals=()):
    cohort = cohort_of(np.array(list(reads.values())), bins, "").assign_coords(sample=list(reads))
    clean = sh.normalise(cohort, cohort_of(normals, bins, "n") if len(normals) else "none")
    return sh.segment(clean.compute(), method="refine", max_gap=CENTROMERE_GAP)


def cases(width, seed):
    """The segments, and the truth. A seed gives the same arms at every width."""
    bins, random, choosing = plasma_in(width), *np.random.default_rng(seed).spawn(2)
    reads, truth = {"unseeded": bins.Trisomy04}, {"unseeded": ("unseeded", 0.0)}
    for share in (0.5, 0.2):
        name = f"unseeded, {share:.0%} of the reads"
        reads[name], truth[name] = random.binomial(bins.Trisomy04, share), ("unseeded", 0.0)
    for kind, changed in KARYOTYPES.items():
        arms = dict(zip(choosing.permutation(ARMS), changed, strict=False))
        for fraction in FRACTIONS:
            name = f"{kind} {fraction}"
            reads[name] = seeded(bins, copies_in(bins, arms), fraction, random)
            truth[name] = kind, fraction
    return segmented(bins, reads), pd.DataFrame(truth, ["karyotype", "fraction"]).T


def cases_with_normals(count, seed):
    """Twenty of the normals are tested, and `count` of the others are their reference."""
    bins, depth, _ = shared_benchmark("depth").load()
    is_off_target, random = bins.stratum == bins.stratum.mode()[0], np.random.default_rng(seed)
    bins = bins[is_off_target].assign(chrom=bins.chrom.str.removeprefix("chr"))
    depth, reads, truth = random.permutation(depth[:, is_off_target]), {}, {}
    for number, own in enumerate(depth[:20]):
        arms = dict(zip(random.permutation(ARMS), KARYOTYPES["usual"], strict=False))
        for fraction in (0.0, *FRACTIONS[:2]):
            name = f"{number} {fraction}"
            reads[name] = own * (1 + fraction * (copies_in(bins, arms) / 2 - 1))
            truth[name] = "usual", fraction
    result = segmented(bins, reads, depth[20 : 20 + count])
    return result, pd.DataFrame(truth, ["karyotype", "fraction"]).T


def scored(result, truth):
    table = truth.join(result.call("copies").quality()[["purity", "ploidy", "doubt"]])
    is_near = (table.purity - table.fraction).abs() <= np.maximum(0.025, 0.15 * table.fraction)
    right = np.where(table.fraction > 0, is_near, table.purity.isna()).astype(bool)
    doubted, none = table.doubt != "", table.purity.isna()
    return table.assign(
        cases=1,
        right=right,
        needless=right & doubted,
        none=~right & none,
        doubted=~right & ~none & doubted,
        silent=~right & ~none & ~doubted,
    )


def show(table, *groupings):
    counts = ["cases", "right", "needless", "none", "doubted", "silent"]
    for by in groupings:
        print(table.groupby(by, sort=False)[counts].sum().to_string(), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sh.DataWarning)
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    seeds = range(first, first + 3)
    tables = (scored(*cases(w, seed)).assign(width=w) for seed in seeds for w in WIDTHS)
    show(pd.concat(tables), "fraction", "karyotype", "width")
    tables = (
        scored(*cases_with_normals(n, seed)).assign(normals=n) for n in NORMALS for seed in seeds
    )
    show(pd.concat(tables), ["normals", "fraction"])
