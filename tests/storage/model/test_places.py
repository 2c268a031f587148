"""Where segments end, and which chromosomes are X and Y."""

import numpy as np
import pandas as pd
import pytest

import streamhaar as sh
from streamhaar_storage.model.genome import find_sex_chromosomes
from tests.helpers import cli, make_cohort

pytestmark = pytest.mark.usefixtures("in_a_fresh_folder")
ROMAN = [f"chr{name}" for name in ("I", "II", "III", "IV", "V", "IX", "X", "XI")]


@pytest.mark.parametrize(
    ("names", "megabases", "expected"),
    [
        (["chr1", "chrX", "chrY"], [1] * 3, {"X": 1, "Y": 2}),
        (range(1, 27), np.linspace(250, 30, 26), {"X": 22, "Y": 23, "XY": 24}),
        ([1, 24, 25], [1] * 3, {"X": 1, "Y": 2}),
        ([*range(1, 39), "X"], [50] * 39, {"X": 38}),  # a dog
        (range(1, 30), [50] * 29, {}),  # a cow
        (range(1, 26), np.linspace(60, 37, 25), {}),  # a zebrafish
        (ROMAN, [1] * 8, {}),  # a yeast
    ],
)
def test_sex_chromosomes(names, megabases, expected):
    assert (
        find_sex_chromosomes(np.array(names, object), lambda: np.array(megabases) * 1e6) == expected
    )


def on(names):
    cohort = make_cohort(np.zeros(len(names)))
    return sh.segment(cohort.assign_coords(chrom=("probe", np.array(names, object))))


def test_other_species_are_not_exported_as_human():
    with pytest.warns(sh.DataWarning, match="not human.*'23', '24'"):
        on([*map(str, range(1, 39)), "X"]).export("dog.seg", "gistic")
    assert pd.read_csv("dog.seg", sep="\t").chrom.tolist() == [*map(str, range(1, 23)), "X"]
    with pytest.raises(sh.InputError, match="not human"):
        on(ROMAN).export("yeast.seg", "gistic")


def test_excluding_a_chromosome_that_is_not_there():
    with pytest.warns(sh.DataWarning, match="no chromosome 'chrY' to exclude"):
        assert on(["1", "23"]).call(exclude=["chrX", "chrY"]).call_settings["exclude"] == ["23"]


@pytest.mark.parametrize("exome", [False, True])
def test_freec_segments_end_with_their_last_window(exome):
    start = 1 + 500 * np.arange(100)
    table = pd.DataFrame({"Chromosome": 1, "Start": start, "Ratio": 1.0, "MedianRatio": 1})
    table["Gene"] = [f"1:{at - 1}-{at + 179}" for at in start]
    table.iloc[:, : 4 + exome].to_csv("t_ratio.txt", sep="\t", index=False)
    cli("segment", "t_ratio.txt", "-o", "t.tsv")
    assert pd.read_csv("t.tsv", sep="\t").end.tolist() == [49_680 if exome else 50_000]


@pytest.mark.parametrize(("method", "width"), [("haar", None), ("haar", 64), ("refine", None)])
def test_the_two_ends_of_xy_stay_apart(method, width):
    steps = 20_000 * np.arange(100)
    position = np.concatenate([3_000_000 + 70 * steps, 100_000 + steps, 155_000_000 + steps[:40]])
    values = np.random.default_rng(0).normal(0, 0.05, 240) + 0.5 * (np.arange(240) >= 100)
    cohort = make_cohort(values).assign_coords(
        chrom=("probe", np.repeat(["X", "XY"], [100, 140])), position=("probe", position)
    )
    result = sh.segment(cohort, method=method, chunk_width=width)
    apart = sh.segment_array(values, [0, 100, 200, 240], method=method)
    assert result.segments().probes.tolist() == apart.probes.tolist()
    starts = np.array([600_000, 50_000_000, 155_100_000])
    genes = pd.DataFrame({"chrom": "chrX", "start": starts, "end": starts + 5000})
    assert result.matrix(genes).values[0] == pytest.approx([0.5, 0, 0.5], abs=0.03)
