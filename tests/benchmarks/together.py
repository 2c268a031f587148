"""Related samples, alone and together: python -m tests.benchmarks.together"""

import numpy as np

import streamhaar as sh
from tests.helpers import make_cohort, shared_benchmark

SEEDS = {"0-2": range(3), "10-29, tuned on": range(10, 30), "100-119": range(100, 120)}
WITHIN = 3  # probes


def breakpoints(fit, bounds):
    """All the samples' distinct ones."""
    return np.setdiff1d(np.flatnonzero((np.abs(np.diff(fit)) > 1e-9).any(axis=0)) + 1, bounds)


def f1(found, true):
    """Each breakpoint matches one other at most."""
    hits = i = j = 0
    while i < len(found) and j < len(true):
        if abs(found[i] - true[j]) <= WITHIN:
            hits, i, j = hits + 1, i + 1, j + 1
        elif found[i] < true[j]:
            i += 1
        else:
            j += 1
    return 2 * hits / (len(found) + len(true))


def scores(seeds, jointly):
    """The mean F1 and RMSE."""
    rows = []
    for log2, truth, bounds in map(shared_benchmark("related").related, seeds):
        labels = ["patient"] * len(log2) if jointly else None
        fit = sh.segment(make_cohort(log2, bounds), method="refine", together=labels).fitted.values
        error = np.sqrt(np.mean((fit - truth) ** 2))
        rows.append((f1(breakpoints(fit, bounds), breakpoints(truth, bounds)), error))
    return np.mean(rows, axis=0)


if __name__ == "__main__":
    for name, seeds in SEEDS.items():
        for jointly in (False, True):
            how = "together" if jointly else "alone"
            print(
                "seeds {:16} {:9} F1 {:.3f}  RMSE {:.4f}".format(name, how, *scores(seeds, jointly))
            )
