"""The HaarSeg paper's experiments, on stand-ins for its data: python -m examples.paper"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

from examples.paper import arrays
from examples.paper.methods import METHODS
from tests.benchmarks import peers

COLOURS = ["#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#000000", "#CC79A7", "#999999"]
FIGURES = {
    "Figure 1: simulated tumours": (arrays.figure_1, 100, 0.05),
    "Figure 2: faint events in real noise": (arrays.figure_2, 70, 0.001),
    "Figure 3: short events in real noise": (arrays.figure_3, 70, 0.001),
}


def curve(truth, fitted):
    """FDR and TPR for each threshold on the fitted values, per probe."""
    order = np.argsort(-np.abs(fitted))
    hits, sizes = np.cumsum(truth[order] != 0), np.abs(fitted[order])
    last = np.flatnonzero(np.diff(sizes, append=-1))
    return 1 - hits[last] / (last + 1), hits[last] / hits[-1]


def curves(random, methods, folder):
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    for ax, (title, (make, count, q)) in zip(axes, FIGURES.items(), strict=True):
        made = [make(random) for _ in range(count)]
        truth = np.concatenate([array.truth for array in made])
        print(f"{title}: the best F1 on the curve, and seconds")
        for (name, method), colour in zip(methods.items(), COLOURS, strict=False):
            if make is arrays.figure_1 and name.startswith(("with", "W-")):
                continue  # that simulation has no side information
            seconds, fitted = method(made, q)
            fdr, tpr = curve(truth, np.concatenate(fitted))
            best = np.max(2 * tpr * (1 - fdr) / np.maximum(tpr + 1 - fdr, 1e-9))
            print(f"  {name:<18}{best:.3f}  {seconds:.3g}", flush=True)
            ax.plot(
                fdr,
                tpr,
                color=colour,
                label=name,
                lw=1.3,
            )
        limits = (
            {"xlim": (0, 0.02), "xticks": (0, 0.01, 0.02), "ylim": (0.98, 1)}
            if make is arrays.figure_1
            else {"xlim": (0, 1), "ylim": (0, 1)}
        )
        ax.set(title=title, xlabel="false discovery rate", ylabel="true positive rate", **limits)
    figure.legend(
        *axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False
    )
    figure.savefig(folder / "paper-curves.png", dpi=90)


def table(random, methods, probes):
    made = [arrays.table_1(random, probes, control=number < 3) for number in range(53)]
    print(f"Table 1, on 50 arrays and 3 controls of {probes:,} probes: FDR and seconds")
    for name, method in methods.items():
        seconds, fitted = method(made, 0.001)
        noises = [
            np.median(np.abs(array.log2 - x)) / 0.6745
            for array, x in zip(made, fitted, strict=True)
        ]
        aberrant = [np.sum(np.abs(x) > 3 * noise) for x, noise in zip(fitted, noises, strict=True)]
        print(
            f"  {name:<18}{np.mean(aberrant[:3]) / np.mean(aberrant[3:]):.1%}  {seconds:.3g}",
            flush=True,
        )


def close_ups(random, methods, folder):
    truth = np.zeros(10_000)
    truth[5000:5004] = -0.45
    array = arrays.measured(random, truth)
    names = [name for name in ("HaarSeg", "W-HaarSeg", "refine", "CBS") if name in methods]
    fitted = {name: methods[name]([array], 0.001)[1][0] for name in names}
    worst = np.abs(fitted["HaarSeg"] * (array.intensity < 50))[200:-200].argmax() + 200
    views = {
        "a dim, noisy stretch": np.arange(worst - 200, worst + 200),
        "a four-probe deletion": np.arange(4950, 5050),
    }
    figure, grid = plt.subplots(2, len(names), figsize=(13, 5), sharey="row", layout="constrained")
    for axes, (title, probes) in zip(grid, views.items(), strict=True):
        for ax, name in zip(axes, names, strict=True):
            ax.scatter(
                probes,
                array.log2[probes],
                6,
                np.where(array.intensity[probes] < 50, "#56B4E9", "#999999"),
            )
            ax.step(probes, fitted[name][probes], where="mid", color="#D55E00")
            ax.set(title=f"{name}: {title}", xlabel="probe")
        axes[0].set_ylabel("log2 ratio (blue is dim)")
    figure.savefig(folder / "paper-close-ups.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, default=Path("docs/images"), help="where they go")
    parser.add_argument(
        "--probes", type=int, default=23_640, help="for Table 1; the paper had 236404"
    )
    options = parser.parse_args()
    if not (arrays.DATA / "labelled/acnr_regions.tsv.gz").exists():
        parser.error("the real noise is missing; point STREAMHAAR_TEST_DATA at it")
    methods = dict(METHODS)
    if not peers.has_r_package("DNAcopy"):
        print("DNAcopy is not installed, so CBS is left out.")
        del methods["CBS"]
    options.figures.mkdir(parents=True, exist_ok=True)
    curves(np.random.default_rng(1), methods, options.figures)
    table(np.random.default_rng(2), methods, options.probes)
    close_ups(np.random.default_rng(3), methods, options.figures)
