"""Tumours on a made-up amplicon panel: 48 genes of 8 amplicons, 20 Mb apart on 12 chromosomes."""

from itertools import combinations, pairwise

import numpy as np
import pytest
import xarray as xr

import streamhaar as sh
from streamhaar.method.refine.gene_panels import best_piece_partition
from streamhaar.method.target_clusters import find_target_clusters

pytestmark = pytest.mark.filterwarnings("ignore:.*QC flagged")

GENES, EACH = 48, 8
GENE = np.repeat(np.arange(GENES), EACH)
POSITION = 1 + 20_000_000 * (GENE % 4 + 1) + 2000 * np.tile(np.arange(EACH), GENES)
PROBES = {
    "chrom": (GENE // 4 + 1).astype(str).astype(object),
    "position": POSITION,
    "end": POSITION + 119,
    "gene": np.array([f"G{gene}" for gene in GENE], object),
}


def of_genes(count):
    return np.zeros((count, GENES))


def cohort(shifts, seed=0, wobble=0.04, prefix="s"):
    """`shifts` are log2, for each gene or each amplicon. A gene's amplicons share a `wobble`."""
    random = np.random.default_rng(seed)
    logs = shifts[:, GENE] if shifts.shape[1] == GENES else shifts.copy()
    logs += (wobble * random.normal(size=(len(logs), GENES)))[:, GENE]
    logs += random.normal(0, 0.05, logs.shape) + np.random.default_rng(99).normal(0, 0.5, len(GENE))
    return xr.Dataset(
        {"depth": (("sample", "probe"), random.poisson(1500 * 2**logs).astype("f4"))},
        {"sample": [f"{prefix}{number}" for number in range(len(logs))]}
        | {name: ("probe", values) for name, values in PROBES.items()},
    )


def levels(clean):
    genes = sh.segment(clean.compute(), method="refine").call("levels").genes()
    return genes["level"].to_numpy(float).reshape(-1, GENES)


def test_a_recurrent_homozygous_loss_stays_in_its_own_gene():
    shifts = of_genes(40)
    shifts[:16, 5], shifts[10:20, 13] = -2, 3
    found = levels(sh.normalise(cohort(shifts)))
    assert (found[:16, 5] == -2).all()
    assert (found[10:20, 13] == 2).all()
    assert (found[shifts == 0] != 0).mean() < 0.01
    assert not found[16:, 5].any()


def test_a_change_in_two_fifths_of_the_cohort_gives_the_rest_no_opposite_one():
    shifts = of_genes(40)
    heights = np.random.default_rng(1).uniform(0.4, 0.9, (16, 1))
    shifts[:16, 8:12], shifts[:16, 20:24] = -heights, heights * 0.7
    found = levels(sh.normalise(cohort(shifts)))
    assert (np.sign(found) == np.sign(shifts))[shifts != 0].mean() > 0.95
    assert (found[16:, 8:12] != 0).mean() < 0.05


def test_a_call_must_stand_out_from_how_its_gene_varies():
    wobble, shifts = np.full(GENES, 0.03), of_genes(1)
    wobble[5], shifts[0, [5, 17]] = 0.25, 0.4
    normals = cohort(of_genes(24), 1, wobble, "n")
    clean = sh.normalise(cohort(shifts, wobble=0.02), normals=normals)
    assert np.flatnonzero(levels(clean)).tolist() == [17]


def test_a_faint_step_inside_a_gene_is_no_call_and_a_tall_one_is():
    shifts = of_genes(2)[:, GENE]
    shifts[0, 40:44], shifts[0, 44:48], shifts[1, 40:44] = -0.22, 0.05, -1
    normals = cohort(of_genes(24), 1, 0.06, "n")
    found = levels(sh.normalise(cohort(shifts, wobble=0.06 * (np.arange(GENES) != 5)), normals))
    assert found[:, 5].tolist() == [0, -1]


@pytest.mark.parametrize(("height", "error", "level"), [(1.8, 0.8, 0), (1.8, 0.1, 2), (-5, 0.1, 0)])
def test_a_lone_amplicon_is_held_to_its_own_error_in_a_quiet_sample(height, error, level):
    log2 = np.random.default_rng(0).normal(0, 0.03, (1, len(GENE)))
    log2[0, 40], log2[0, 41:48] = height, np.nan
    errors = np.where(GENE == 5, error, 0.1)
    clean = cohort(of_genes(1)).drop_vars("depth")
    clean = clean.assign(log2=(("sample", "probe"), log2), shared_error=("probe", errors))
    assert levels(clean)[0, 5] == level


def with_a_bad_batch():
    """Its eight samples have biases of their own, and two amplicons that fail."""
    shifts = of_genes(48)[:, GENE]
    shifts[:8] += np.random.default_rng(2).normal(0, 0.1, len(GENE))
    shifts[:8, 42:44] = np.random.default_rng(3).uniform(-7, -3, (8, 2))
    return cohort(shifts)


@pytest.mark.parametrize("column", ["batch", "Run", None])
def test_amplicons_that_fail_in_a_batch_are_masked_there_alone(column):
    data = with_a_bad_batch()
    if column:  # too few to learn the batches from
        data = data.isel(sample=slice(24)).assign_coords({column: ("sample", np.arange(24) // 8)})
    masked = np.isnan(sh.normalise(data).log2.values[:, 42:44])
    assert masked[:8].all()
    assert not masked[8:].any()


def test_the_carriers_of_a_deletion_make_no_batch():
    shifts = of_genes(48)[:, GENE]
    shifts[:5, 42:45] = -1.5
    assert (sh.normalise(cohort(shifts)).log2.values[:5, 42:45] < -1).all()


def test_a_saved_panel_and_any_chunking_give_the_same_answer(tmp_path):
    data = with_a_bad_batch()
    whole = sh.normalise(data, save_panel=tmp_path / "panel.zarr").compute()
    cut = data.chunk({"sample": 5, "probe": 100})
    again = sh.normalise(cut, normals=tmp_path / "panel.zarr")
    xr.testing.assert_equal(again.compute(), whole)
    one, other = (
        sh.segment(clean, method="refine").segments()
        for clean in (whole, whole.chunk({"sample": 7, "probe": 50}))
    )
    assert one.equals(other)


def test_only_clustered_probes_are_a_gene_panel():
    bounds = np.arange(0, len(GENE) + 1, 4 * EACH)
    assert find_target_clusters(POSITION, POSITION + 119, bounds).tolist() == list(
        range(0, 385, EACH)
    )
    for spacing in (10_000, 2_000_000):
        even = spacing * np.tile(np.arange(4 * EACH), 12)
        assert find_target_clusters(even, even, bounds) is None
    tiled = 1_000_000 * np.tile(np.r_[:16, 20:36], 12)  # with no gap but the centromere
    assert find_target_clusters(tiled + 1, tiled + 1_000_000, bounds) is None


def slow_cost(pieces, costs, cuts):
    total = 0
    for first, stop in pairwise(cuts):
        some = pieces[first:stop]
        level = np.average(some["mean"], weights=some["weight"])
        if np.abs(some["mean"] - level).max() > np.clip(abs(level) * 2 / 3, 0.1, 0.3):
            return np.inf
        centre = np.average(some["mean"], weights=some["se"] ** -2)
        total += costs[first] + (((some["mean"] - centre) / some["se"]) ** 2).sum()
    return total


@pytest.mark.parametrize("seed", range(20))
def test_bridging_finds_the_best_of_all_partitions(seed):
    random = np.random.default_rng(seed)
    columns = random.normal(0.2, 0.2, 7), random.uniform(0.02, 0.2, 7), random.uniform(1, 9, 7)
    pieces, costs = np.rec.fromarrays(columns, names="mean,se,weight"), random.uniform(2, 12, 7)
    every = [[0, *inner, 7] for n in range(7) for inner in combinations(range(1, 7), n)]
    best = min(every, key=lambda cuts: slow_cost(pieces, costs, cuts))
    assert best_piece_partition(pieces, costs, 0.1) == best
