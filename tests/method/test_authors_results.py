"""What HaarSeg 0.0.4, the authors' R package, returns."""

import numpy as np
import pandas as pd
import pytest

import streamhaar as sh
from tests.helpers import cli, shared


@pytest.mark.parametrize("run", range(9))
def test_through_a_store(run, tmp_path):
    expected = pd.read_csv(shared("reference/expected.tsv"), sep="\t")
    runs = list(expected.groupby(["input", "weights", "intensity", "q", "levels"]))
    assert len(runs) == 9
    (name, weights, intensity, q, levels), rows = runs[run]
    cli("import", shared(f"reference/{name}"), "-o", tmp_path / "cohort.zarr")
    flags = ["--no-weights"] * (not weights) + ["--no-intensity"] * (not intensity)
    cli(
        "segment",
        tmp_path / "cohort.zarr",
        "-o",
        tmp_path / "r.zarr",
        "--q",
        q,
        "--levels",
        levels,
        *flags,
    )
    found = sh.open_result(tmp_path / "r.zarr").segments()
    np.testing.assert_array_equal(found.probes.cumsum() - found.probes, rows.first_probe)
    np.testing.assert_allclose(found["mean"], rows["mean"], rtol=0, atol=1e-6)


def test_a_real_sample_directly_and_in_the_narrowest_tiles(tmp_path):
    cnr = shared("reference/p2-20_1.cnr")
    assert "418 segments" in cli("segment", cnr, "-o", tmp_path / "direct.seg")
    cli("import", cnr, "-o", tmp_path / "cohort.zarr")
    cli("segment", tmp_path / "cohort.zarr", "-o", tmp_path / "tiled.seg", "--chunk-width", 64)
    direct = (tmp_path / "direct.seg").read_text()
    assert direct == (tmp_path / "tiled.seg").read_text()
    assert direct.splitlines()[1].startswith("p2-20_1\tchr1\t464424\t")
    assert len(direct.splitlines()) == 419
