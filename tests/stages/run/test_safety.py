"""Nothing is redone that still holds, and nothing is kept that does not."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamhaar as sh
from streamhaar.stages.run import plan
from tests.helpers import cli, everything_in, make_cohort, steps

pytestmark = pytest.mark.usefixtures("in_a_fresh_folder")


def write_depth(name, gain=None, bins=600):
    mean = np.full(bins, 400.0)
    mean[gain or 0 : (gain or -100) + 100] *= 2
    reads = np.random.default_rng(list(str(name).encode())).poisson(mean)
    starts = np.arange(bins) * 10_000
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame({"chrom": 1, "start": starts, "end": starts + 10_000, "depth": reads})
    table.to_csv(name, sep="\t", index=False)


def ends(folder="out"):
    return (pd.read_csv(f"{folder}/segments.tsv", sep="\t").end // 10_000).tolist()


@pytest.fixture
def _depth(in_a_fresh_folder):
    write_depth("p/t.tsv", 200)
    for number in range(3):
        write_depth(f"p/normals/n{number}.tsv")


def run(root="p", *more, status=0):
    words = f"{root}/t.tsv --normals {root}/normals -o {root}/out".split()
    return cli("run", *words, *more, status=status)


def times(folder):
    kept = (p for p in Path(folder).rglob("*") if p.is_file() and "streamhaar" not in p.name)
    return {path: path.stat().st_mtime_ns for path in kept if "_streamhaar" not in path.parts}


@pytest.mark.usefixtures("_depth")
@pytest.mark.parametrize("more", [(), ("--force",)])
def test_a_copied_project_redoes_nothing(more):
    run()
    shutil.copytree("p", "q", copy_function=shutil.copy)
    shutil.rmtree("p")
    assert np.nanstd(sh.open_result("q/out/result.zarr").residual) < 0.2
    before = times("q/out")
    assert "tables are up to date" in run("q", *more)
    touched = {path for path, time in times("q/out").items() if before.get(path) != time}
    assert {path.parts[3] for path in touched} == {"zarr.json", "stamp"}  # where the input now is
    before = times("q/out")
    run("q", *more)
    assert times("q/out") == before


@pytest.mark.usefixtures("_depth")
def test_force_redoes_what_another_release_made(monkeypatch):
    run()
    monkeypatch.setattr(plan, "code_identity", lambda: "other")
    assert "already done" in run()
    assert "already done" not in run("p", "--force")
    assert "already done" in run("p", "--force")


@pytest.mark.slow
@pytest.mark.usefixtures("_depth")
@pytest.mark.parametrize(
    "file",
    [
        "cohort.zarr/depth/c/0/0",
        "cohort.zarr/zarr.json",
        "normalised.zarr/_streamhaar/zarr.json",
        "normalised.zarr/position/c/0",
        "result.zarr/segment_mean/c/0",
        "result.zarr/_streamhaar/zarr.json",
    ],
)
def test_what_cannot_be_read_is_made_again(file):
    run()
    os.truncate(f"p/out/{file}", 20)
    run()
    assert os.path.getsize(f"p/out/{file}") > 20
    assert ends("p/out") == [200, 300, 600]


@pytest.mark.usefixtures("_depth")
def test_every_refusal_comes_before_anything_is_touched():
    run()
    before = everything_in("p/out")
    write_depth("p/t.tsv", 400)
    Path("far.bed").write_text("chrQ\t1\t100\tG\n")
    Path("sheet.csv").write_text("sample,purity\nt,70\n")
    for words in ("--genes far.bed", "--ploidy 3", "--together x", "--samples sheet.csv"):
        run("p", *words.split(), "--force", status=2)
        assert everything_in("p/out") == before
    Path("p/normals/n0.tsv").write_text("chrom\tstart\tend\tlog2\n1\t0\t10000\t0.1\n")
    run("p", "--force", status=2)
    assert everything_in("p/out") == before


@pytest.mark.usefixtures("_depth")
def test_a_store_that_was_added_to_by_hand_is_not_lost():
    cli("run", "p/t.tsv", "-o", "out")
    sh.import_files("p/normals/n0.tsv", "out/cohort.zarr", force=True)
    assert "has changed since `run` wrote it" in cli("run", "p/t.tsv", "-o", "out", status=2)


@pytest.mark.usefixtures("_depth")
def test_a_store_of_links_is_known_by_what_they_lead_to():
    sh.import_files("p/t.tsv", "real.zarr")
    shutil.copytree(Path("real.zarr").absolute(), "view.zarr", copy_function=os.symlink)
    cli("run", "view.zarr", "-o", "out")
    before = everything_in("out")
    write_depth("p/t.tsv", 400)
    sh.import_files("p/t.tsv", "real.zarr", force=True)
    assert "a change to 't'" in cli("run", "view.zarr", "-o", "out", status=2)
    assert everything_in("out") == before
    cli("run", "view.zarr", "-o", "out", "--force")
    assert ends() == [400, 500, 600]


@pytest.mark.usefixtures("_depth")
@pytest.mark.filterwarnings("ignore")
def test_python_takes_datasets_and_anyones_store():
    expected = sh.run("p/t.tsv", "files", normals="p/normals").segments()
    depth = sh.open_cohort("p/t.tsv").drop_vars("log2")
    normals = sh.open_cohort(sorted(Path("p/normals").iterdir()))
    xr.Dataset(depth.data_vars, depth.coords).to_zarr("own.zarr", zarr_format=3)
    for number, given in enumerate([depth, "own.zarr"]):
        result = sh.run(given, f"out{number}", normals, workers=1)
        pd.testing.assert_frame_equal(result.segments(), expected)
        assert ends(f"out{number}") == [200, 300, 600]
    with pytest.raises(TypeError, match="did you mean scale"):
        sh.run("p/t.tsv", "x", scael="log2")


def test_groups_are_redone_whole_and_only_where_they_change():
    def run_with(patients, values, *more):
        cohort = make_cohort(values[: len(patients)]).assign(patient=("sample", list(patients)))
        cohort.to_zarr("c.zarr", mode="w", zarr_format=2)
        said = cli("run", "c.zarr", "--together", "patient", "-o", "out", *more)
        fresh = sh.segment(cohort, method="refine", together="patient").call("levels")
        pd.testing.assert_frame_equal(
            sh.open_result("out/result.zarr").segments(), fresh.segments()
        )
        return said

    values = steps(7)
    run_with("abab", values)
    assert "4 of 6 samples were already done" in run_with("ababcc", values)
    assert "4 of 7 samples were already done" in run_with("ababccb", values)
    values[2, 50:80] += 1
    assert "5 of 7 samples were already done" in run_with("ababccb", values, "--force")


@pytest.mark.slow
def test_a_half_saved_group_is_not_mixed_with_a_changed_relative():
    def joint(step):
        values = np.random.default_rng(0).normal(0, 0.2, (2, 2000))
        values[0, 600:700] += 0.09
        values[1, step : step + 100] += 1
        return sh.segment(make_cohort(values), method="refine", together=["p", "p"])

    joint(600).select("s0").save("r.zarr")
    assert 7000 in sh.open_result("r.zarr").segments().end.tolist()
    joint(1500).save("r.zarr")
    pd.testing.assert_frame_equal(sh.open_result("r.zarr").segments(), joint(1500).segments())


@pytest.mark.usefixtures("_depth")
def test_a_later_releases_folder_is_left_alone():
    run()
    Path("p/out/.streamhaar-run/_streamhaar/run.json").write_text(json.dumps({"version": 99}))
    assert "upgrade" in run("p", "--force", status=2)
