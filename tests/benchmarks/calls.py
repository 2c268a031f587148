"""Every calling rule on known answers: python -m tests.benchmarks.calls [FIRST SEED]"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import streamhaar as sh
from tests.benchmarks import coriell
from tests.helpers import shared_benchmark

CALL_RULES = ("mad", "mergelevels", "fdr", "levels", "threshold")


def cohort_of(tumour):
    probes = tumour.probes
    tracks = {"log2": (("sample", "probe"), probes.log2.to_numpy()[None])}
    places = {
        "chrom": ("probe", probes.chrom.to_numpy()),
        "position": ("probe", probes.pos.to_numpy() + 1),
    }
    return xr.Dataset(tracks, {"sample": ["tumour"]} | places)


def recall_and_precision(tumours, rules):
    """Per probe, over all the tumours. The truth is total copies against the genome's commonest."""
    counts = np.zeros((len(rules), 3))
    for tumour in tumours:
        copies = np.repeat(
            tumour.truth.eval("major + minor"), tumour.truth.eval("stop - start")
        ).to_numpy()
        truth = np.sign(copies - np.bincount(copies).argmax())
        result = sh.segment(cohort_of(tumour), method="refine")
        for count, by in zip(counts, rules, strict=True):
            table = result.call(by).segments()
            calls = np.repeat(
                table.call.map({"loss": -1, "neutral": 0, "gain": 1}), table.probes
            ).to_numpy()
            count += [
                ((calls == truth) & (truth != 0)).sum(),
                (truth != 0).sum(),
                (calls != 0).sum(),
            ]
    return counts[:, :1] / np.maximum(counts[:, 1:], 1)


def undoubled(make, first, count, **settings):
    return [make(seed, **settings) for seed in range(first, first + count) if seed % 3 != 2]


if __name__ == "__main__":
    warnings.simplefilter("ignore", sh.DataWarning)
    tumours, first = shared_benchmark("tumours"), int(sys.argv[1]) if sys.argv[1:] else 0
    cases = {
        "real noise": undoubled(tumours.acnr, first, 24),
        "parametric": undoubled(tumours.parametric, first, 24, subclones=0),
    }
    scores = {name: recall_and_precision(case, CALL_RULES) for name, case in cases.items()}
    scores["Coriell"] = [coriell.recall_and_precision("refine", by) for by in CALL_RULES]
    tables = {n: pd.DataFrame(s, CALL_RULES, ["recall", "precision"]) for n, s in scores.items()}
    print(pd.concat(tables, axis=1).round(3).to_string())
