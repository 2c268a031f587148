"""Both methods beside CBS, on known answers: python -m tests.benchmarks.accuracy"""

from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

import streamhaar as sh
from examples.paper.simulations import SIMULATIONS
from streamhaar.method.refine import segmenting
from streamhaar.method.refine.records import RefineTuning
from streamhaar.simulation import count_matches
from tests.benchmarks import peers
from tests.helpers import DATA, ROOT

PENALTIES = (0.5, 0.7, 1, 1.4, 2, 3)
GRID = RefineTuning(
    (1.5, 2.0, 2.5), (0.0, 0.5), (0.015, 0.03), (0.0, 1.0), (20.0, 40.0), (0.0, 0.15, 0.3)
)


def ours(**settings):
    return lambda profiles: [sh.segment_array(y, **settings).start[1:] for y in profiles]


def cbs(profiles):
    bounds = np.cumsum([0, *map(len, profiles)])
    starts = np.split(
        found := peers.cbs(np.concatenate(profiles), bounds)[1],
        np.searchsorted(found, bounds[1:-1]),
    )
    return [own[1:] - own[0] for own in starts]


@cache
def _labelled(name):
    labels = pd.read_csv(DATA / "labelled/labels.tsv", sep="\t", dtype={"sequence": str})
    signal = pd.read_csv(DATA / f"labelled/{name}.tsv.gz", sep="\t", dtype={"sequence": str})
    return labels[labels.set == name], dict(list(signal.groupby("sequence")))


def label_errors(name, method):
    """The labels of a set of tumours, with whether each is wrong, and its profile."""
    labels, sequences = _labelled(name)
    found = method([rows.log2.values for rows in sequences.values()])
    places = {
        key: (rows.position.values[starts] + rows.position.values[starts - 1]) / 2
        for (key, rows), starts in zip(sequences.items(), found, strict=True)
    }
    counts = [
        np.sum((places[row.sequence] >= row.start) & (places[row.sequence] <= row.end))
        for row in labels.itertuples()
    ]
    return labels.assign(
        wrong=counts != labels.min_breakpoints, profile=labels.sequence.str.split(".").str[0]
    )


def f1(name, method, count=None):
    count = count or (150 if name == "short events" else 30)  # among 30, one breakpoint decides
    (make, tolerance), random = SIMULATIONS[name], np.random.default_rng(2026)
    truths, profiles = zip(*(make(random) for _ in range(count)), strict=True)
    pairs = [
        (np.flatnonzero(np.diff(truth)) + 1, found)
        for truth, found in zip(truths, method(profiles), strict=True)
    ]
    return (
        2
        * sum(count_matches(*pair, tolerance) for pair in pairs)
        / sum(len(a) + len(b) for a, b in pairs)
    )


def both_sets(method):
    return pd.concat([label_errors(name, method) for name in ("neuroblastoma", "highres")])


def cross_validate(folds=5, shuffles=20):
    """Choose every tuned constant on some tumours, and count the errors on the others."""
    tables = []
    for constants in product(*GRID):
        with patch.object(segmenting, "TUNING", RefineTuning(*constants)):
            tables.append(both_sets(ours(method="refine")))
    wrong, profile = np.array([t.wrong for t in tables]), pd.factorize(tables[0].profile)[0]
    random, totals = np.random.default_rng(0), []
    for _ in range(shuffles):
        fold = (random.permutation(profile.max() + 1) % folds)[profile]
        chosen = [wrong[:, fold != held].sum(axis=1).argmin() for held in range(folds)]
        totals.append(sum(wrong[best, fold == held].sum() for held, best in enumerate(chosen)))
    print(f"cross-validated by profile: median {np.median(totals)}, {min(totals)} to {max(totals)}")
    by_penalty = {p: both_sets(ours(method="refine", penalty=p)).wrong.sum() for p in PENALTIES}
    print("errors by penalty:", {penalty: int(errors) for penalty, errors in by_penalty.items()})


if __name__ == "__main__":
    methods = {"haar": ours(), "refine": ours(method="refine")}
    if peers.has_r_package("DNAcopy"):
        methods["CBS"] = cbs
    else:
        print("DNAcopy is not installed, so CBS is left out.")
    labelled = {name: both_sets(method).groupby("set").wrong for name, method in methods.items()}
    print(pd.DataFrame({name: sets.sum() for name, sets in labelled.items()}))
    print(
        errors := pd.DataFrame({name: 100 * sets.mean() for name, sets in labelled.items()}).round(
            1
        )
    )
    scores = pd.DataFrame(
        {name: {kind: f1(kind, method) for kind in SIMULATIONS} for name, method in methods.items()}
    )
    print(scores.round(3), scores.mean().round(3), sep="\n")
    noise = np.random.default_rng(0).normal(0, 0.2, (20, 1_000_000))
    print(
        "breakpoints in each million probes of noise:",
        [len(found) for found in methods["refine"](noise)],
    )
    cross_validate()

    figure, axes = plt.subplots(1, 2, figsize=(11, 3.2), layout="constrained")
    colours = ["#E69F00", "#D55E00", "#222222"]
    errors.plot.barh(
        ax=axes[0],
        color=colours,
        title="Real tumours: % of experts' labels wrong",
        ylabel="",
        legend=False,
    )
    scores.plot.barh(
        ax=axes[1], color=colours, title="Simulations: breakpoint F1", legend=False, xlim=(0, 1)
    )
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(ROOT / "docs/images/accuracy.png", dpi=90)
