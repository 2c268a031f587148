import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamhaar as sh
from streamhaar_storage.model.dask_blocks import DaskSlicer
from tests.helpers import assert_same_segments, make_cohort, steps


class Watched:
    def __init__(self, values):
        self.values, self.reads = values, []
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, key):
        self.reads.append(self.values[key].size)
        return self.values[key]


def watched(values, chunks):
    spy = Watched(values)
    return spy, make_cohort(values).assign(
        log2=(("sample", "probe"), da.from_array(spy, chunks, meta=values[:0, :0]))
    )


@pytest.mark.parametrize(("width", "passes"), [(None, 1), (256, 2)])
def test_no_signal_is_read_until_asked(width, passes):
    spy, cohort = watched(steps(), (1, 256))
    result = sh.segment(cohort, chunk_width=width)
    assert result.fitted.shape == (3, 1200)
    assert "not yet computed" in repr(result)
    assert spy.reads == []
    assert len(result.segments()) == len(result.segments()) > 20
    assert sum(spy.reads) == passes * spy.values.size


def test_a_sample_too_long_for_memory_is_read_in_pieces():
    values = steps(1, 1_000_000)
    spy, cohort = watched(values, (1, 50_000))
    with dask.config.set({"streamhaar.memory-limit": "4MB", "num_workers": 2}):
        found = sh.segment(cohort).segments()
    assert sum(spy.reads) == 2 * values.size
    assert_same_segments(found, sh.segment(make_cohort(values)).segments())


@pytest.mark.parametrize("width", [None, 64])
def test_fitted_is_each_segments_mean(width, tmp_path):
    values = steps()
    values[1, :30] = values[2, 650] = np.nan
    result = sh.segment(make_cohort(values, [0, 700, 1200]), chunk_width=width)
    expected = np.full(values.shape, np.nan)
    for row, y in zip(expected, values, strict=True):
        found = sh.segment_array(y, [0, 700, 1200])
        for start, stop, mean in zip(found.start, found.stop, found.mean, strict=True):
            row[start:stop] = mean
    lazy = result.fitted
    result.save(tmp_path / "r.zarr")
    for fitted in (lazy, sh.open_result(tmp_path / "r.zarr").fitted):
        assert fitted.chunks is not None
        assert fitted.dims == ("sample", "probe")
        assert fitted.chrom.values[700] == "c1"
        np.testing.assert_allclose(fitted, expected, atol=1e-12)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_block_of_a_selection_has_only_its_own_tasks(transposed):
    def first_job(samples):
        cohort = sh.simulate(samples, 800_000).isel(sample=np.arange(samples) % 2 == 0)
        cohort = cohort.transpose() if transposed else cohort
        selection = sh.segment(cohort, method="refine")._selection
        return len(dict(next(selection.source.jobs(selection.rows, running=True))[1].task.dask))

    assert first_job(2000) == first_job(200) < 100


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sets(st.integers(0, 8), min_size=1),
    st.lists(st.integers(0, 20), min_size=2, max_size=2, unique=True),
    st.tuples(st.integers(1, 9), st.integers(1, 20)),
)
def test_a_piece_of_any_dask_array_is_its_slice(rows, ends, chunks):
    rows, (first, stop), values = np.array(sorted(rows)), sorted(ends), steps(9)[:, :20]
    array = da.from_array(values, chunks)[::-1]
    array = (array - array.max(axis=0)).rechunk((4, 7)) * da.from_delayed(dask.delayed(2), (), int)
    expected = (values[::-1] - values.max(axis=0))[rows, first:stop] * 2
    np.testing.assert_array_equal(DaskSlicer(array).block(rows, first, stop).compute(), expected)
