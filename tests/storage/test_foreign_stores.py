"""Stores that someone else chunked."""

from collections import Counter

import dask
import numpy as np
import pytest
import zarr

import streamhaar as sh
from streamhaar.graph import layout
from tests.helpers import assert_same_segments, make_cohort, steps


@pytest.mark.parametrize(
    ("dims", "chunks", "most"),
    [
        (("probe", "sample"), (100, 300), 2),
        (("sample", "probe"), (1, 4000), 1),
        (("sample", "probe"), (7, 333), 1),
    ],
)
def test_no_chunk_is_decoded_often(dims, chunks, most, tmp_path, monkeypatch, keys_read):
    cohort = make_cohort(steps(300, 4000), [0, 1234, 4000])
    expected = sh.segment(cohort).segments()
    cohort.transpose(*dims).to_zarr(tmp_path, zarr_format=2, encoding={"log2": {"chunks": chunks}})
    keys_read.clear()
    monkeypatch.setattr(layout, "_LARGEST_READ", 1 << 20)
    with dask.config.set(scheduler="sync"):
        assert_same_segments(sh.segment(sh.open_cohort(tmp_path)).segments(), expected)
    reads = Counter(keys_read)
    assert max(count for key, count in reads.items() if key[:6] in ("log2/0", "log2/1")) == most


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("third_dimension", [False, True])
def test_vcf_zarr(third_dimension, tmp_path):
    values = steps(3, 1200)
    values.view(np.uint32)[1, 5:7] = 0x7F800001, 0x7F800002  # its "missing" and "fill"
    lrr = values.T[..., None] if third_dimension else values.T
    group = zarr.open_group(tmp_path, mode="w", zarr_format=2)
    for name, data in {
        "call_LRR": lrr,
        "variant_contig": np.repeat([0, 2], 600).astype(np.int8),
        "variant_position": 10 * np.arange(1, 1201, dtype=np.int32),
        "contig_id": np.array(["c0", "unused", "c1"], np.dtypes.StringDType()),
        "sample_id": np.array(["s0", "s1", "s2"], np.dtypes.StringDType()),
    }.items():
        group.create_array(name, data=data, chunks=(200, *data.shape[1:]), fill_value=None)
    assert not (tmp_path / "variant_contig/0").exists()
    expected = sh.segment(make_cohort(values, [0, 600, 1200])).segments()
    assert expected.probes.sum() == values.size - 2
    assert_same_segments(sh.segment(sh.open_cohort(tmp_path), chunk_width=64).segments(), expected)
