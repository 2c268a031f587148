from collections import Counter
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamhaar as sh
from streamhaar.method.peaks.focal import _slice_layers
from streamhaar.method.peaks.genes import GeneScores
from streamhaar.method.peaks.null_distribution import convolution_tail, saddlepoint_tail
from tests.benchmarks.peaks import (
    SPACING,
    against_gistic,
    false_alarms,
    genome,
    held,
    passengers,
    result_of,
)
from tests.helpers import cli, shared

BOUNDS = genome(100_000)  # chromosome 1 has 7,576 probes


def planted(*events):
    """Each of `events` is (samples, first, stop, height), among passengers."""
    random = np.random.default_rng(0)
    samples = [
        [passengers(random, BOUNDS, 3)]
        + [([a], [b], [height]) for some, a, b, height in events if number in some]
        for number in range(60)
    ]
    return result_of(samples, BOUNDS)


def holding(peaks, probe):
    base = (probe + 1) * SPACING
    return peaks[(peaks.chrom == 1) & (peaks.start < base) & (peaks.end >= base)]


def test_a_driver_shows_on_top_of_an_arm_and_the_arm_does_not():
    peaks = planted((range(40), 0, 3500, 0.5), (range(10), 2000, 2050, 0.6)).peaks(q=0.05)
    assert len(peaks) == len(holding(peaks, 2025)) == 1
    assert peaks.end[0] - peaks.start[0] < 60 * SPACING
    assert peaks.score[0] == pytest.approx(10 * 0.6 / 60, abs=0.02)


def test_neighbours_are_peeled_apart():
    events = (range(14), 2000, 2050, -0.6), (range(8, 20), 2300, 2350, -0.6)
    peaks = planted(*events, (range(8, 14), 1900, 2400, -0.2)).peaks(q=0.05)
    assert peaks.call.tolist() == ["loss", "loss"]
    assert [holding(peaks, probe).index.tolist() for probe in (2025, 2325)] == [[0], [1]]


def test_three_probes_take_no_peak():
    assert holding(planted((range(30), 2000, 2003, 1.5)).peaks(), 2001).empty


def test_regions_can_be_left_out():
    result = planted((range(15), 2000, 2050, -1))
    germline = pd.DataFrame({"chrom": ["chr1"], "start": [1_990_000], "end": [2_045_000]})
    assert len(holding(result.peaks(), 2025)) == 1
    assert holding(result.peaks(exclude=germline), 2048).empty


def test_genes_and_carriers_agree_with_the_table_of_genes(tmp_path):
    planted((range(5, 20), 2000, 2050, 1)).export(tmp_path / "cohort.seg")
    result = sh.open_result(tmp_path / "cohort.seg").call("levels")
    genes = pd.DataFrame({"chrom": "1", "start": [2_010_000, 5e6], "end": [2_040_000, 6e6]})
    genes["name"] = ["MYCL", "FAR"]
    peak = result.peaks(genes).iloc[0]
    gained = result.genes(genes).query("gene == 'MYCL' and call == 'gain'")["sample"].tolist()
    assert (peak.genes, peak.carriers.split(","), peak.samples) == ("MYCL", gained, len(gained))
    assert len(gained) >= 15


def test_a_gene_that_is_broken_anywhere_is_a_peak():
    events = [([n], first := 2000 + 10 * n, first + 8, -1) for n in range(14)]
    genes = pd.DataFrame({"chrom": "1", "start": [2_000_000, 5e6], "end": [2_140_000, 5.14e6]})
    result = planted(*events)
    assert holding(result.peaks(q=0.05), 2070).empty
    assert result.peaks(genes.assign(name=["LONG", "FAR"]), q=0.05).genes.tolist() == ["LONG"]


def test_a_peak_with_no_gene_names_the_nearest():
    genes = pd.DataFrame({"chrom": "1", "start": [2_200_000, 5e6], "end": [2_300_000, 6e6]})
    peak = planted((range(15), 2000, 2050, 1)).peaks(genes.assign(name=["NEAR", "FAR"])).iloc[0]
    assert (peak.genes, peak.distance) == ("NEAR", 2_200_000 - peak.end + 1)


def test_a_tiny_loss_is_no_peak_and_makes_none_of_the_gain_around_it(tmp_path):
    edges = 1, 50_000_000, 50_000_200, 240_000_000
    rows = [
        (f"s{n}", chrom, start, end - 1, 12 if end - start < 1000 else 9000, mean * (chrom == 2))
        for n in range(30)
        for chrom in (1, 2, 3)
        for (start, end), mean in zip(pairwise(edges), (0.4, -1.5, 0.4), strict=True)
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "c.seg", sep="\t", index=False, header=False)
    assert sh.open_result(tmp_path / "c.seg").peaks().empty


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 5), min_size=1, max_size=12))
def test_layers_are_the_runs_above_each_height(heights):
    slow = Counter()
    for level in range(max(heights)):
        edges = np.flatnonzero(np.diff([0, *(height > level for height in heights), 0]))
        slow.update(map(tuple, edges.reshape(-1, 2).tolist()))
    first, stop, thickness = room = np.zeros((3, len(heights)), np.int64)
    _slice_layers.py_func(np.array(heights), *room)
    assert {(a, b): n for a, b, n in zip(first, stop, thickness, strict=True) if n} == slow


SPANS = st.tuples(st.integers(0, 20), st.integers(1, 8))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.lists(SPANS, min_size=1, max_size=4))
def test_a_gene_scores_each_samples_tallest_piece_in_it(seed, genes):
    random = np.random.default_rng(seed)
    heights = random.choice([0, 0, 3, 5, 9], (4, 15)).repeat(2, axis=1)
    sample, at = np.nonzero(heights[:, ::2])
    pieces = {"sample": sample, "first": 2 * at, "stop": 2 * at + 2}
    spans = np.array([(first, first + length) for first, length in genes]).T
    scores = GeneScores(pieces | {"height": heights[sample, 2 * at]}, spans, np.arange(len(genes)))
    slow = [heights[:, first:stop].max(axis=1).sum() for first, stop in spans.T]
    assert scores.of(heights.sum(axis=0)).tolist() == slow


def test_prostates_top_loss_is_pten():
    cohort, genes = shared("cohorts/prad.seg.gz"), shared("cohorts/genes_GRCh37.bed.gz")
    peaks = sh.open_result(cohort).peaks(genes)
    assert peaks.query("call == 'loss'").genes.iloc[0].startswith("PTEN,")


def test_a_flat_cohort_has_none():
    assert result_of([[([0], [1], [0.0])]] * 3, BOUNDS).peaks().empty


def test_the_command_and_the_arms(tmp_path):
    planted((range(30), 0, 3500, -0.5), (range(40, 55), 5000, 5050, 1)).export(tmp_path / "c.seg")
    bands = tmp_path / "bands.txt"
    bands.write_text(
        "".join(
            f"chr{c}\t0\t{n * 460}\tp11\tgneg\nchr{c}\t{n * 460}\t{n * 1000}\tq11\tgpos50\n"
            for c, n in enumerate(np.diff(BOUNDS), 1)
        )
    )
    out, picture = tmp_path / "peaks.tsv", tmp_path / "q.png"
    cli("peaks", tmp_path / "c.seg", "-o", out, "--cytobands", bands, "--plot", picture)
    assert pd.read_csv(out, sep="\t").loc[0, ["call", "band"]].tolist() == ["gain", "1q11"]
    arms = pd.read_csv(tmp_path / "peaks.arms.tsv", sep="\t").query("loss_q < 0.01")
    assert (arms.arm.tolist(), arms.loss.tolist()) == (["1p"], [pytest.approx(0.5, abs=0.04)])
    assert picture.stat().st_size > 10_000
    assert "--force" in cli("peaks", tmp_path / "c.seg", "-o", out, status=2)


@pytest.mark.slow
def test_random_cohorts_seldom_have_a_peak_and_drivers_lie_within_bounds():
    assert false_alarms(range(60), samples=40, events=10) <= 0.1
    assert held(range(10), samples=40, events=5, share=0.25).held.mean() >= 0.9


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 75), st.floats(1e-6, 0.9)), min_size=1, max_size=7))
def test_the_null_is_that_of_every_combination(events):
    heights, chances = map(np.array, zip(*events, strict=True))
    top, slow = int(heights.sum()) * 2 // 3, 0.0
    for present in map(np.array, product([False, True], repeat=len(events))):
        odds = np.where(present, chances, 1 - chances).prod()
        slow += odds * (heights[present].sum() >= np.arange(top + 1))
    fast = convolution_tail(
        np.arange(len(events), dtype=np.int32), heights.astype(np.int32), chances, top
    )
    np.testing.assert_allclose(fast, slow, rtol=1e-9)


@pytest.mark.parametrize(("samples", "most"), [(100, 0.2), (600, 0.02), (9000, 0.002)])
def test_a_crowded_null_is_near_the_exact_one(samples, most):
    random = np.random.default_rng(samples)
    sample = np.sort(random.integers(samples, size=6 * samples)).astype(np.int32)
    heights = np.minimum(4 + random.geometric(0.06, len(sample)), 75).astype(np.int32)
    events = sample, heights, random.uniform(0, most, len(sample)), 5000
    exact, near = convolution_tail(*events), saddlepoint_tail(*events)
    assert exact[-1] < 1e-30
    np.testing.assert_allclose(near[exact > 1e-4], exact[exact > 1e-4], rtol=0.05)
    rare = (exact < 0.1) & (exact > 1e-100)
    np.testing.assert_allclose(np.log(near[rare]), np.log(exact[rare]), rtol=0.01)


def test_leukaemia_agrees_with_gistic():
    hits = against_gistic(sh.open_result(shared("recurrent/LAML_CBS_segments.tsv.gz")).peaks())
    assert hits.any(axis=1).sum() >= 14
    assert (~hits.any(axis=0)).sum() <= 10
