"""The result's index by chromosome."""

import json

import pandas as pd
import pytest
import xarray as xr

import streamhaar as sh
from streamhaar_storage.stores import assembly
from streamhaar_storage.stores.region_index import INDEX_ARRAYS

COHORT = sh.simulate(24, 3000, event_spacing=100).compute()


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(assembly, "SEGMENT_CHUNK", 256)


def assert_every_chromosome_agrees(path):
    result = sh.open_result(path).call("levels")
    whole, some = result.segments(), result.samples[1::5]
    for chrom in whole["chrom"].unique()[::3]:
        on = whole[whole["chrom"] == chrom]
        for samples, expected in ((None, on), (some, on[on["sample"].isin(some)])):
            found = result.select(samples, chrom).segments()
            pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))


def test_a_locus_is_read_from_the_index_after_any_appends(tmp_path, keys_read):
    for count in (2, 9, 10, 24):
        sh.segment(COHORT.isel(sample=slice(count))).save(tmp_path / "r.zarr")
    assert_every_chromosome_agrees(tmp_path / "r.zarr")
    sizes, result = xr.open_zarr(tmp_path / "r.zarr").sizes, sh.open_result(tmp_path / "r.zarr")
    assert sizes["zone"] == sizes["segment"] // 256 * 16 > 32
    keys_read.clear()
    result.select(region="chr8:50,000,000-50,300,000").segments()
    assert 0 < sum(key.startswith("locus_index") for key in keys_read) <= sizes["zone"] / 6
    assert sum(key.startswith("segment_mean") for key in keys_read) == 1  # the unfilled chunk


def test_a_store_without_an_index_opens_and_grows(tmp_path):
    sh.segment(COHORT.isel(sample=slice(12))).save(tmp_path / "r.zarr")
    root = json.loads((file := tmp_path / "r.zarr/zarr.json").read_text())
    for name in INDEX_ARRAYS:  # as an earlier release leaves it
        del root["consolidated_metadata"]["metadata"][name]
    file.write_text(json.dumps(root))
    sh.segment(COHORT).save(tmp_path / "r.zarr")
    assert_every_chromosome_agrees(tmp_path / "r.zarr")
