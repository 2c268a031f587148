"""Both methods beside CBS, on known answers: python -m tests.benchmarks.accuracy"""

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

import streamhaar as sh
from examples.paper.simulations import SIMULATIONS
from streamhaar.analysis.recovery import matches
from tests.benchmarks import peers
from tests.helpers import DATA, ROOT

PENALTIES = (0.5, 0.7, 1, 1.4, 2, 3)


def ours(**settings):
    return lambda profiles: [sh.segment_array(y, **settings).start[1:] for y in profiles]


def cbs(profiles):
    bounds = np.cumsum([0, *map(len, profiles)])
    starts = np.split(
        found := peers.cbs(np.concatenate(profiles), bounds)[1],
        np.searchsorted(found, bounds[1:-1]),
    )
    return [own[1:] - own[0] for own in starts]


def label_errors(name, method):
    """The labels of a set of tumours, with whether each is wrong, and its profile."""
    labels = pd.read_csv(DATA / "labelled/labels.tsv", sep="\t", dtype={"sequence": str}).query(
        "set == @name"
    )
    signal = pd.read_csv(DATA / f"labelled/{name}.tsv.gz", sep="\t", dtype={"sequence": str})
    sequences = dict(list(signal.groupby("sequence")))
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


def f1(name, method, count=30):
    (make, tolerance), random = SIMULATIONS[name], np.random.default_rng(2026)
    truths, profiles = zip(*(make(random) for _ in range(count)), strict=True)
    pairs = [
        (np.flatnonzero(np.diff(truth)) + 1, found)
        for truth, found in zip(truths, method(profiles), strict=True)
    ]
    return (
        2
        * sum(matches(*pair, tolerance) for pair in pairs)
        / sum(len(a) + len(b) for a, b in pairs)
    )


def both_sets(method):
    return pd.concat([label_errors(name, method) for name in ("neuroblastoma", "highres")])


def cross_validate(folds=5):
    """Choose the penalty on some tumours, and count its errors on the others."""
    tables = [both_sets(ours(method="refine", penalty=penalty)) for penalty in PENALTIES]
    wrong, fold = (
        np.array([table.wrong for table in tables]),
        pd.factorize(tables[0].profile)[0] % folds,
    )
    chosen = [wrong[:, fold != held].sum(axis=1).argmin() for held in range(folds)]
    errors = sum(wrong[best, fold == held].sum() for held, best in enumerate(chosen))
    print("errors by penalty:", dict(zip(PENALTIES, wrong.sum(axis=1).tolist(), strict=True)))
    print(
        f"cross-validated by profile: {errors} errors, with penalties "
        f"{[PENALTIES[i] for i in chosen]}"
    )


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
