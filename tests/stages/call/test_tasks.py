"""Calling is cut by its cost, and no cut changes an answer."""

import dask
import numpy as np
import pandas as pd
import pytest

import streamhaar as sh
from streamhaar.execution import sources
from streamhaar.stages.call import copies, rules
from streamhaar_storage.stores.results import StoredSegments
from streamhaar_storage.stores.updating import CompressedColumn

pytestmark = pytest.mark.filterwarnings("ignore::streamhaar.DataWarning")


def counting(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


@pytest.mark.parametrize(
    ("rule", "stage", "name", "count"),
    [("levels", rules, "_block_levels", 200), ("copies", copies, "_call_block", 10)],
)
def test_many_workers_share_one_read(tmp_path, monkeypatch, rule, stage, name, count):
    cohort = sh.simulate(count, 1000, event_spacing=200).load()
    chrom = cohort["chrom"].to_numpy().astype(object)
    chrom[-150:], chrom[-40:] = "X", "Y"
    cohort = cohort.assign_coords(
        chrom=("probe", chrom), position=("probe", np.arange(1, 1001) * 10**4)
    )
    cohort["log2"][::2, -150:] -= 1
    cohort["log2"][3] = np.nan
    sh.segment(cohort).save(tmp_path / "r.zarr")
    result = sh.open_result(tmp_path / "r.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(sources, "_MIN_TASK_SECONDS", sources._MAX_TASK_SECONDS)
        whole = result.call(rule).segments(), result.quality()

    reads, tasks = counting(monkeypatch, StoredSegments, "read"), counting(monkeypatch, stage, name)
    with dask.config.set(scheduler="synchronous", num_workers=100):
        result.call(rule)
    assert len(tasks) >= 10
    assert len(reads) == 2 + (rule == "copies")  # for baselines, calls and the compression
    pd.testing.assert_frame_equal(result.segments(), whole[0], check_exact=True)
    pd.testing.assert_frame_equal(result.quality(), whole[1], check_exact=True)


def test_a_packed_column_reads_as_the_plain_one():
    values = np.arange(12, dtype=np.float32)
    packed = CompressedColumn.join(
        [CompressedColumn.compress(piece) for piece in np.split(values, [0, 3, 3, 4, 12])]
    )
    for start in range(13):
        for stop in range(start, 13):
            assert packed[start:stop].tolist() == values[start:stop].tolist()
