"""The same breakpoints however the work is cut up."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import streamhaar as sh
from streamhaar.method.haar import segmenting
from streamhaar.stages.segment import haar_passes
from tests import reference
from tests.helpers import as_rows, assert_same_rows, assert_same_segments, make_cohort, steps
from tests.strategies import cases, sample_of

pytestmark = pytest.mark.filterwarnings("ignore::streamhaar.DataWarning")

holdings = st.fixed_dictionaries(
    {
        "home": st.sampled_from(["memory", "memory", "dask", "zarr 2", "zarr 3", "xarray"]),
        "chunks": st.fixed_dictionaries(
            {"sample": st.integers(1, 3), "probe": st.sampled_from([37, 64, 150, 5000])}
        ),
        "transposed": st.booleans(),
        "tiles": st.sampled_from([None, 1, 1, 2, 5, 20]),  # times the narrowest width
    }
)


def held(cohort, holding, folder):
    cohort = cohort.transpose("probe", "sample") if holding["transposed"] else cohort
    if holding["home"] == "memory":
        return cohort
    cohort = cohort.assign(
        {name: cohort[name].variable.chunk(holding["chunks"]) for name in cohort.data_vars}
    )
    if holding["home"] == "dask":
        return cohort * 1
    with dask.config.set(scheduler="sync"):
        cohort.to_zarr(
            folder, zarr_format=2 if holding["home"] == "zarr 2" else 3, consolidated=False
        )
    return (
        xr.open_zarr(folder, consolidated=False)
        if holding["home"] == "xarray"
        else sh.open_cohort(folder)
    )


def check(case, holding):
    arrays, bounds, options = case
    width = holding["tiles"] and holding["tiles"] * 2 ** (options["levels"][1] + 1)
    with tempfile.TemporaryDirectory() as folder:
        cohort = held(make_cohort(bounds=bounds, **arrays), holding, folder)
        table = sh.segment(cohort, chunk_width=width, **options).segments()
    for sample in range(len(arrays["log2"])):
        y, sides = sample_of(arrays, sample)
        expected = reference.segment(y, bounds, **sides, **options)
        assert_same_rows(as_rows(table[table["sample"] == f"s{sample}"]), expected)
        np.testing.assert_array_equal(
            sh.segment_array(y, bounds, **sides, **options).start, expected[:, 0]
        )


@settings(max_examples=120)
@given(cases(most_samples=3), holdings)
def test_on_threads(case, holding):
    check(case, holding)


@pytest.mark.slow
@settings(max_examples=40)
@given(cases(most_samples=3), holdings)
def test_with_the_census_of_long_samples(case, holding):
    with patch.object(haar_passes, "_CENSUS_PROBES", 0):
        check(case, holding)


@pytest.mark.parametrize("max_gap", [None, 5000])
@pytest.mark.parametrize("seed", range(3))
def test_a_census_drops_the_peaks_of_noise_and_no_faint_step(seed, max_gap, monkeypatch):
    random = np.random.default_rng(seed)
    log2 = random.normal(0, 0.2, (2, 400_000))
    log2 += np.repeat(random.uniform(0, 0.5, (2, 100)), 4000, axis=1)
    log2[0, 100_000:110_000] = np.nan
    cohort = make_cohort(log2, bounds=[0, 250_000, 400_000]).chunk(probe=50_000)
    held, reduce = [], segmenting.reduce

    def spy(reads, *rest):
        held[-1] += sum(len(read.scan.peaks) for read in reads)
        return reduce(reads, *rest)

    def found():
        held.append(0)
        with dask.config.set(scheduler="sync"):
            return sh.segment(cohort, chunk_width=50_000, max_gap=max_gap).segments()

    monkeypatch.setattr(segmenting, "reduce", spy)
    expected = found()
    monkeypatch.setattr(haar_passes, "_CENSUS_PROBES", 0)
    assert_same_segments(found(), expected)
    assert len(expected) > 40
    assert held[1] < held[0] / 5


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        yield processes


@pytest.mark.slow
@settings(max_examples=15)
@given(case=cases(most_samples=3), holding=holdings)
def test_on_processes(pool, case, holding):
    with dask.config.set(scheduler="processes", pool=pool):
        check(case, holding)


@pytest.mark.parametrize("width", [64, 192, 1024])
def test_plateaus_and_gaps_longer_than_many_tiles(width):
    noise = np.random.default_rng(0).normal(0, 0.1, 1500).round(2)
    y = np.concatenate(
        [noise, np.arange(1500) / 8, np.full(1500, np.nan), 188 + noise, [190] * 900]
    )
    y[2000:2700] = np.nan  # a gap inside the ramp, too
    found = sh.segment(make_cohort(y), chunk_width=width).segments()
    assert_same_rows(as_rows(found), reference.segment(y))


def test_side_information_for_the_probes_alone():
    log2, random = steps(), np.random.default_rng(0)
    sides = {"weight": random.uniform(0.1, 5, 1200), "intensity": random.lognormal(4.5, 1, 1200)}
    repeated = {name: np.tile(side, (3, 1)) for name, side in sides.items()}
    expected = sh.segment(make_cohort(log2, **repeated)).segments()
    for cohort in (
        make_cohort(log2, **sides),
        make_cohort(log2, **sides).chunk(probe=500, sample=2),
    ):
        assert_same_segments(sh.segment(cohort, chunk_width=128).segments(), expected)


def test_many_samples_in_tall_chunks():
    cohort = make_cohort(steps(300, 900), [0, 500, 900])
    tall = cohort.transpose("probe", "sample").chunk(probe=200)
    assert_same_segments(sh.segment(tall, chunk_width=64).segments(), sh.segment(cohort).segments())
