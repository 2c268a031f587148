"""Calls against known karyotypes: python -m tests.benchmarks.coriell"""

import numpy as np
import pandas as pd

import streamhaar as sh
from tests.helpers import DATA

PATH = DATA / "labelled/snijders15.tsv.gz"


def recall_and_precision(method, by):
    """Per valid probe on the autosomes. A call counts only in the right direction."""
    cohort, table = sh.open_cohort(PATH), pd.read_csv(PATH, sep="\t")
    truth = table.truth.map({"Normal": 0, "Monosomy": -1, "Trisomy": 1}).to_numpy().reshape(15, -1)
    assert np.allclose(table.log2.to_numpy().reshape(15, -1), cohort.log2, equal_nan=True)
    autosomes = cohort.chrom.values != "23"
    cohort, truth = cohort.isel(probe=autosomes), truth[:, autosomes]
    valid = np.isfinite(cohort.log2.values)
    calls, truth = (
        np.sign(sh.segment(cohort, method=method).call(by).called.values)[valid],
        truth[valid],
    )
    right = np.sum((calls == truth) & (truth != 0))
    return right / np.count_nonzero(truth), right / np.count_nonzero(calls)


if __name__ == "__main__":
    for method in ("haar", "refine"):
        for by in ("mad", "mergelevels", "fdr"):
            print(
                "{}, {}: recall {:.3f}, precision {:.3f}".format(
                    method, by, *recall_and_precision(method, by)
                )
            )
