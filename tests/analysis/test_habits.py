"""What users of Dask, xarray and pandas try first."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamhaar as sh
from tests.helpers import assert_same_segments, make_cohort, steps


@pytest.mark.parametrize("width", [None, 64])
@pytest.mark.parametrize(
    "compute",
    [
        sh.Result.compute,
        lambda result: result.compute(scheduler="sync"),
        lambda result: dask.compute(result)[0],
        lambda result: dask.compute({"a": result, "b": result.fitted})[0]["a"],
        lambda result: dask.persist(result)[0],
    ],
)
def test_a_result_is_a_dask_collection(compute, width):
    cohort = make_cohort(steps()).chunk(sample=1)
    lazy = sh.segment(cohort, chunk_width=width).select(["s0", "s2"], "c0:1-5000")
    assert dask.is_dask_collection(lazy)
    computed = compute(lazy)
    assert "not yet computed" in repr(lazy)
    assert "not yet computed" not in repr(computed)
    assert_same_segments(computed.segments(), lazy.segments())
    assert_same_segments(dask.compute(computed)[0].segments(), lazy.segments())


ANNOTATIONS = {
    "arm": ["b", "a", "b"],
    "noise": [2, 1, 2],
    "../Dose (mg)": [0.5, np.nan, 0.25],
    "smoker": [True, False, True],
    "site": np.array(["x", None, "y"], object),
    "stage": pd.Categorical(["II", "I", "II"]),
}


@pytest.mark.parametrize("name", ANNOTATIONS)
def test_annotations_travel(name, tmp_path):
    cohort = make_cohort(steps()).assign({n: ("sample", v) for n, v in ANNOTATIONS.items()})
    result = sh.segment(cohort.set_coords("arm"))
    labels = pd.Series(np.asarray(ANNOTATIONS[name]), result.samples)
    result.save(tmp_path / "r.zarr")
    for held in (result, sh.open_result(tmp_path / "r.zarr").call(cohort=cohort)):
        for part in (held, held.select(["s1", "s2"])):
            xr.testing.assert_equal(
                part.frequency(name, threshold=0.3), part.frequency(labels, threshold=0.3)
            )
    assert xr.open_zarr(tmp_path / "r.zarr").annotation_arm.values.tolist() == ["b", "a", "b"]


def test_saving_again_brings_annotations_up_to_date(tmp_path):
    cohort = make_cohort(steps())
    sh.segment(cohort.assign(old=("sample", [1, 2, 3]))).save(tmp_path / "r.zarr")
    sh.segment(cohort.assign(arm=("sample", list("aab")))).save(tmp_path / "r.zarr")
    result = sh.open_result(tmp_path / "r.zarr")
    assert result.frequency("arm", threshold=0).samples.values.tolist() == [2, 1]
    with pytest.raises(sh.InputError, match="no annotation 'old'; choose from 'arm'"):
        result.frequency("old", threshold=0)


def test_a_data_frame_follows_the_rules_for_any_table(tmp_path):
    values = steps(2)
    values[0, 7] = np.nan
    wide = pd.DataFrame({"Chr": 1, "Pos": np.arange(1, 1201), "a": values[0], "b": values[1]})
    wide.to_csv(tmp_path / "t.csv", index=False)
    expected = sh.segment(sh.open_cohort(tmp_path / "t.csv")).segments()
    long = wide.melt(["Chr", "Pos"], var_name="sample", value_name="log2")
    for table in (wide, wide.set_index(["Chr", "Pos"]), wide[::-1], long):
        assert_same_segments(sh.segment(table).segments(), expected)
    assert sh.open_cohort(wide, value_columns="b")["sample"].values.tolist() == ["b"]
    with pytest.raises(sh.InputError, match=r"the DataFrame, row 3: .*'x' is not a number"):
        sh.segment(wide.assign(a=[0, 0, 0, "x", *values[1, 4:]]))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda c: sh.segment("cohort.zarr"), "open_cohort"),
        (lambda c: sh.segment(c.log2), "to_dataset"),
        (lambda c: sh.segment(c.log2.values[0]), "segment_array"),
        (lambda c: sh.open_cohort(c), "streamhaar.segment"),
        (lambda c: sh.open_cohort(c.log2.values[0]), "segment_array"),
        (lambda c: sh.open_result(c), "streamhaar.segment"),
        (lambda c: sh.select("cohort.zarr", "s0"), "open_cohort"),
        (lambda c: sh.segment_array("tumour.cnr"), "open_cohort"),
        (lambda c: sh.segment(c, penality=2), r"did you mean penalty.*max_gap"),
        (lambda c: sh.open_cohort("a.tsv", value_column="a"), r"mean value_columns.*probe_map"),
    ],
)
def test_a_mistake_is_told_what_to_call(mistake, words):
    with pytest.raises(sh.InputError, match=words):
        mistake(make_cohort(steps()))
