"""Stand-ins for the paper's arrays, which are not available.

The noise is real: normal DNA on Illumina and Affymetrix arrays, from the R package acnr. The
events, the per-probe errors and the dim stretches are simulated.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from examples.paper import simulations
from tests.helpers import DATA

SIGMA = 0.07  # of a typical bright probe


class Array(NamedTuple):
    truth: np.ndarray
    log2: np.ndarray
    weight: np.ndarray
    intensity: np.ndarray
    bounds: np.ndarray


@cache
def real_noise():
    table = (
        pd.read_csv(DATA / "labelled/acnr_regions.tsv.gz", sep="\t")
        .query("tumour_fraction == 0")
        .dropna()
    )
    stretches = table.groupby(["dataset", "region"]).log2
    return stretches.transform(
        lambda y: (y - y.mean()) / ((y - y.median()).abs().median() / 0.6745)
    ).to_numpy()


def measured(random, truth, chromosomes=1):
    probes, pool = len(truth), real_noise()
    noise = np.take(pool, random.integers(len(pool)) + np.arange(probes), mode="wrap")
    dim = np.repeat(random.random(probes // 100 + 1) < 0.1, 100)[:probes]
    error = SIGMA * random.lognormal(0, 0.35, probes)
    # Dim stretches are noisier than their reported errors admit, as the paper found.
    log2 = truth + noise * error * np.where(dim, 2.5, 1) * random.choice([-1, 1])
    bounds = np.linspace(0, probes, chromosomes + 1).astype(int)
    return Array(truth, log2, error**-2, np.where(dim, 30.0, 500.0), bounds)


def figure_1(random):
    truth, log2 = simulations.tumour(random)
    return Array(
        truth, log2, np.ones(len(log2)), np.full(len(log2), 500.0), np.array([0, len(log2)])
    )


def figure_2(random):
    def length(random):
        return int(np.clip(random.lognormal(np.log(55), 1), 5, 600))

    return measured(random, simulations.events(random, 10_000, 10, length, (0.1, 0.2)))


def figure_3(random):
    def length(random):
        return 1 + min(random.geometric(0.2), 40)

    return measured(random, simulations.events(random, 10_000, 20, length, (0.15, 0.25)))


def table_1(random, probes, control):
    def length(random):
        return 2 + min(random.geometric(0.05), 200)

    truth = simulations.events(random, probes, probes // 1000, length, (0.3, 0.8))
    return measured(random, truth * (not control), chromosomes=23)
