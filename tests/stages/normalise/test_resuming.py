"""What normalising costs, counted in samples fitted and chunks read; and what it may keep."""

import shutil
from collections import Counter
from pathlib import Path

import dask
import numpy as np
import pytest

import streamhaar as sh
from streamhaar.stages.normalise import normaliser, panel, storing
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import check_cohort
from streamhaar_storage.stores import cohort_writing
from streamhaar_storage.stores.arrays import StoredArray
from streamhaar_storage.stores.metadata import open_store
from tests.helpers import assert_same_segments, cli, make_cohort

pytestmark = [pytest.mark.usefixtures("in_a_fresh_folder"), pytest.mark.filterwarnings("ignore")]

BINS, HEIGHT = 600, 4
NORMALISE = "normalise", "c.zarr", "--normals", "n.zarr", "--workers", "1", "-o"


def depth(numbers):
    reads = [np.random.default_rng(number).poisson(300, BINS) for number in numbers]
    cohort = make_cohort(np.array(reads, np.float32)).rename(log2="depth")
    return cohort.assign_coords(sample=[f"s{number}" for number in numbers])


def write(path, cohort):
    cohort_writing.write_cohort(check_cohort(cohort, "depth"), Location(path), True)


def append(numbers):
    more = check_cohort(depth(numbers), "depth")
    cohort_writing.append_samples(more, open_store(Location("c.zarr"), "cohort"))


@pytest.fixture(autouse=True)
def _stores(in_a_fresh_folder, monkeypatch):
    for module in (cohort_writing, storing):
        monkeypatch.setattr(module, "chunk_shape", lambda _, probes: (HEIGHT, -(-probes // 2)))
    write("c.zarr", depth(range(12)))
    write("n.zarr", depth(range(100, 104)))


@pytest.fixture
def work(monkeypatch):
    """Samples cleaned, normals fitted, and the values of depth that are read from each store."""
    counts, fit, profile = Counter(), normaliser.fit_sample, panel.reference.reference_profile
    read, read_into = StoredArray.read, StoredArray.read_into

    def cleaned(*arguments):
        counts["cleaned"] += 1
        if counts["cleaned"] == counts["killed at"]:
            raise KeyboardInterrupt
        return fit(*arguments)

    def counting(function):
        def counted(array, region, *more):
            if array.location.name == "depth":
                rows = -(-region[0].stop // HEIGHT) - region[0].start // HEIGHT
                counts[array.store.name] += rows * HEIGHT * (region[1].stop - region[1].start)
            return function(array, region, *more)

        return counted

    monkeypatch.setattr(normaliser, "fit_sample", cleaned)
    monkeypatch.setattr(
        panel.reference, "reference_profile", lambda *a: counts.update(["fitted"]) or profile(*a)
    )
    monkeypatch.setattr(StoredArray, "read", counting(read))
    monkeypatch.setattr(StoredArray, "read_into", counting(read_into))
    return counts


def assert_fresh(store):
    found, fresh = sh.open_cohort(store), sh.normalise(sh.open_cohort("c.zarr"), "n.zarr")
    for name in ("sample", "log2", "weight"):
        np.testing.assert_array_equal(found[name], fresh[name])


@pytest.mark.parametrize("then", ["segment", "compute", "select", "store"])
def test_each_chunk_is_read_and_each_sample_cleaned_once(then, work):
    if then == "store":
        cli(*NORMALISE, "out.zarr")
    else:
        with dask.config.set(scheduler="sync"):
            clean = sh.normalise(sh.open_cohort("c.zarr"), "n.zarr")
            assert work["cleaned"] == work["c.zarr"] == 0
            clean = clean.isel(probe=slice(9, None)) if then == "select" else clean
            (clean if then == "compute" else sh.segment(clean, method="refine")).compute()
    assert (work["cleaned"], work["c.zarr"], work["n.zarr"]) == (12, 12 * BINS, 4 * BINS)


@pytest.mark.parametrize("method", ["haar", "refine"])
@pytest.mark.parametrize("how", ["store", "memory", "dask", "transposed"])
def test_lazy_ratios_segment_as_stored_ones_do(how, method):
    cli(*NORMALISE, "out.zarr")
    given = sh.open_cohort("c.zarr") if how == "store" else depth(range(12))
    given = {"dask": given.chunk(sample=5, probe=250), "transposed": given.transpose()}.get(
        how, given
    )
    cohorts = sh.normalise(given, "n.zarr"), sh.open_cohort("out.zarr")
    assert_same_segments(
        *(sh.segment(c, q=0.4, method=method, chunk_width=64).segments() for c in cohorts)
    )


def test_a_kill_keeps_finished_rows_and_a_lost_chunk_is_made_again(work):
    work["killed at"] = 10
    cli(*NORMALISE, "out.zarr", status=1)
    with pytest.raises(sh.InputError, match="unfinished"):
        sh.open_cohort("out.zarr")
    written = sorted(Path("out.zarr/log2/c").glob("*/0"))
    assert len(written) == 2
    written[0].unlink()
    work.clear()
    assert "4 of 12 samples were already normalised" in cli(*NORMALISE, "out.zarr")
    assert work["cleaned"] == 8
    assert_fresh("out.zarr")


@pytest.mark.parametrize("changed", ["sample", "normal"])
def test_rows_of_other_input_are_not_kept(changed, work):
    work["killed at"] = 10
    cli(*NORMALISE, "out.zarr", status=1)
    path, cohort = (
        ("c.zarr", depth(range(12))) if changed == "sample" else ("n.zarr", depth(range(100, 104)))
    )
    cohort["depth"][1::HEIGHT, 5] += 1
    write(path, cohort)
    assert "already normalised" not in cli(*NORMALISE, "out.zarr")
    assert_fresh("out.zarr")


def test_a_finished_store_may_only_grow(work):
    cli(*NORMALISE, "out.zarr")
    assert "use --force" in cli(*NORMALISE, "out.zarr", status=2)
    append([12])
    assert "use --force" in cli("normalise", "c.zarr", "-o", "out.zarr", status=2)
    work.clear()
    cli(*NORMALISE, "out.zarr")
    assert (work["cleaned"], work["c.zarr"]) == (1, HEIGHT * BINS)
    append([13])
    cli(*NORMALISE, "out.zarr")
    assert_fresh("out.zarr")


def test_run_spends_only_on_an_appended_sample_unless_the_cohort_is_its_own_reference(work):
    fixed, own = (
        ("run", "c.zarr", "--normals", "n.zarr", "-o", "fixed"),
        ("run", "c.zarr", "-o", "own"),
    )
    cli(*fixed), cli(*own)
    append([12])
    work.clear()
    assert "12 of 13 samples were already done" in cli(*fixed)
    assert (work["cleaned"], work["fitted"], work["n.zarr"]) == (1, 0, 0)
    assert work["c.zarr"] == 2 * HEIGHT * BINS  # the new row of chunks: to know it, and to clean it
    assert_fresh("fixed/normalised.zarr")
    work.clear()
    cli(*own)
    assert work["cleaned"] == 13

    shutil.rmtree(next(Path("fixed/.streamhaar-run").glob("*/panels/*/log2/c")))
    append([13])
    assert "12 of 14 samples were already normalised" in cli(*fixed)
    assert_fresh("fixed/normalised.zarr")


def test_a_tight_memory_limit_fits_one_normal_at_a_time_to_the_same_panel(monkeypatch):
    expected, held, run = sh.normalise(depth([0]), "n.zarr").log2.values, [], panel.run_work
    monkeypatch.setattr(panel, "_VALUES_PER_TASK", 1)
    monkeypatch.setattr(panel, "run_work", lambda *a: held.append(len(a[3])) or run(*a))
    with dask.config.set({"streamhaar.memory-limit": BINS * panel.BYTES_PER_BIN, "num_workers": 2}):
        np.testing.assert_array_equal(sh.normalise(depth([0]), "n.zarr").log2, expected)
    assert held == [4] + [1] * 8
