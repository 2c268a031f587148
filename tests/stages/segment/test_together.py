"""Related samples, segmented jointly."""

import dask
import numpy as np
import pandas as pd
import pytest

import streamhaar as sh
from streamhaar.execution import layout
from streamhaar.stages.segment import together as segment_together
from tests.benchmarks.together import scores
from tests.helpers import assert_same_segments, cli, make_cohort, steps

LABELS = ["a", "b", None, "a", "c", "b", "a"]


def joint(cohort, labels=None, **settings):
    labels = ["p"] * cohort.sizes["sample"] if labels is None else labels
    return sh.segment(cohort, method="refine", together=labels, **settings)


def cuts(result):
    table = result.segments()
    return [(table.start[table["sample"] == s] // 10).tolist()[1:] for s in result.samples]


def noise(samples, probes, seed=0):
    return np.random.default_rng(seed).normal(0, 0.2, (samples, probes))


@pytest.fixture(scope="module")
def cohort():
    random = np.random.default_rng(1)
    log2 = noise(7, 1800) + 0.3 * steps(1, 1800)
    log2[random.random(log2.shape) < 0.05] = np.nan
    log2[3, 200:330] = log2[5, 600:1200] = np.nan
    weight, intensity = random.uniform(0.5, 2, log2.shape), random.uniform(0, 400, log2.shape)
    made = make_cohort(log2, [0, 600, 1200, 1799, 1800], weight=weight, intensity=intensity)
    return made.assign_coords(patient=("sample", [label or "" for label in LABELS]))


pytestmark = pytest.mark.filterwarnings("ignore:no valid probe")


def test_the_benchmark():
    f1, error = scores(range(3), jointly=True)
    assert f1 >= 0.85
    assert error <= 0.035


def test_evidence_adds_up_and_a_private_event_is_still_found():
    log2 = noise(8, 2000)
    log2[:, 500:530] += 0.12
    log2[2, 1400:1430] -= 0.8
    assert not any(cuts(sh.segment(make_cohort(log2[:2]), method="refine")))
    found = cuts(joint(make_cohort(log2)))
    np.testing.assert_allclose(found[2], [500, 530, 1400, 1430], atol=4)
    for own in found[:2] + found[3:]:
        assert [cut for cut in own if cut > 400] == found[2][:2]
    assert sum(map(len, found)) <= 18 + 2  # one short run of noise, in one sample, passes too


@pytest.mark.parametrize("seed", range(5))
def test_a_shared_step_lies_where_a_slow_search_puts_it(seed):
    random = np.random.default_rng(seed)
    log2, weight = noise(4, 300, seed), random.uniform(0.5, 2, (4, 300))
    log2 = log2 / np.sqrt(weight) + np.outer([0.5, -0.5, 0.4, 0.6], np.arange(300) >= 140)
    log2[random.random(log2.shape) < 0.1] = np.nan
    valid = [np.flatnonzero(np.isfinite(row)) for row in log2]

    def means(s, cut):
        sides = valid[s][valid[s] < cut], valid[s][valid[s] >= cut]
        return [(side, np.average(log2[s, side], weights=weight[s, side])) for side in sides]

    def squares(cut):
        parts = [(s, side, mean) for s in range(4) for side, mean in means(s, cut)]
        return sum(weight[s, side] @ (log2[s, side] - mean) ** 2 for s, side, mean in parts)

    best = min(range(20, 280), key=squares)
    result = joint(make_cohort(log2, weight=weight))
    assert cuts(result) == [[index[index >= best][0]] for index in valid]
    expected = [mean for s in range(4) for _, mean in means(s, best)]
    np.testing.assert_allclose(result.segments()["mean"], expected)


def test_copies_of_one_sample_add_no_evidence():
    assert not any(cuts(joint(make_cohort(np.repeat(noise(1, 5000), 8, axis=0)))))


def test_samples_with_nothing_to_say_harm_no_other():
    log2 = noise(5, 400) + (np.arange(400) >= 100)
    log2[0], log2[1], log2[2, 1:] = np.nan, 0.5, np.nan
    assert cuts(joint(make_cohort(log2))) == [[], [], [], [100], [100]]
    assert cuts(joint(make_cohort(log2[:3]))) == [[], [], []]


def test_a_gap_ends_only_its_own_samples_segment():
    log2 = noise(3, 600)
    log2[1, 200:300] = np.nan
    assert cuts(joint(make_cohort(log2), max_gap=500)) == [[], [300], []]


def test_a_group_heeds_no_other_sample_and_one_alone_is_refine(cohort):
    result = joint(cohort, "patient").compute()
    for names in (["s0", "s3", "s6"], ["s1", "s5"]):
        expected = joint(cohort.sel(sample=names)).segments()
        assert result.select(names).segments().to_numpy().tolist() == expected.to_numpy().tolist()
    plain = sh.segment(cohort, method="refine")
    alone = ["s2", "s4"]
    pd.testing.assert_frame_equal(result.select(alone).segments(), plain.select(alone).segments())
    pd.testing.assert_series_equal(result.noise, plain.noise)
    assert "together" not in plain.settings


@pytest.mark.parametrize("height", [1, 3, 7])
@pytest.mark.parametrize("chunk_width", [None, 64])
def test_no_chunking_or_selection_changes_it(cohort, height, chunk_width, monkeypatch):
    whole = joint(cohort, LABELS, max_gap=500).compute()
    monkeypatch.setattr(layout, "_PREFERRED_BLOCK_BYTES", 1 << 14)
    chunked = cohort.chunk(sample=height, probe=250)
    lazy = joint(chunked, "patient", chunk_width=chunk_width, max_gap=500)
    assert_same_segments(dask.compute(lazy)[0].segments(), whole.segments())
    np.testing.assert_allclose(lazy.fitted, whole.fitted)
    for names in (["s6"], ["s2", "s3", "s5"]):
        assert_same_segments(lazy.select(names).segments(), whole.select(names).segments())


def test_a_store_resumes_and_keeps_to_its_groups(cohort, tmp_path, monkeypatch):
    source, out = tmp_path / "cohort.zarr", tmp_path / "result.zarr"
    chunks = {name: {"chunks": (1, 1800)} for name in cohort.data_vars}
    cohort.to_zarr(source, zarr_format=2, encoding=chunks)
    monkeypatch.setattr(layout, "_PREFERRED_BLOCK_BYTES", 1 << 14)
    opened, original, done = sh.open_cohort(source), segment_together._segment_jointly, []

    def failing(tracks, bounds, groups, settings):
        if len(done) == 2:
            raise OSError("cut short")
        done.append(groups)
        return original(tracks, bounds, groups, settings)

    with monkeypatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(segment_together, "_segment_jointly", failing)
        with pytest.raises(Exception, match="cut short"):
            joint(opened, "patient").save(out)
    command = ["segment", source, "-o", out, "--method", "refine"]
    assert "other groups" in cli(*command, status=2)
    assert "already done" in cli(*command, "--together", "patient")
    stored = sh.open_result(out)
    assert_same_segments(stored.segments(), joint(cohort, LABELS).segments())
    assert np.nanstd(stored.call("levels").residual) < 0.25
    with pytest.raises(Exception, match="other groups"):
        joint(opened, [*LABELS[:2], "a", *LABELS[3:]]).save(out)

    joint(opened.isel(sample=slice(6)), "patient").save(fewer := tmp_path / "fewer.zarr")
    joint(opened, "patient").save(fewer)  # the newcomer's group is done again
    assert_same_segments(sh.open_result(fewer).segments(), joint(cohort, LABELS).segments())
    sh.segment(opened, method="refine").save(plain := tmp_path / "plain.zarr")
    with pytest.raises(Exception, match="each sample alone"):
        joint(opened, "patient").save(plain)


def test_scattered_groups_share_a_file_which_is_kept_whole_or_not_at_all(tmp_path, monkeypatch):
    cohort, labels = make_cohort(steps(24)), list("abcdef") * 4
    monkeypatch.setattr(layout, "_PREFERRED_BLOCK_BYTES", 1 << 16)
    with monkeypatch.context() as patch:
        patch.setattr("streamhaar.execution.saving.assemble", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            joint(cohort, labels).save(tmp_path / "r.zarr")
    files = sorted(tmp_path.glob("r.zarr/_streamhaar/parts/*/*"))
    assert 1 < len(files) <= 6
    files[0].write_bytes(files[0].read_bytes()[:-100])
    original, again = segment_together._segment_jointly, []
    monkeypatch.setattr(
        segment_together, "_segment_jointly", lambda *a, **k: again.append(1) or original(*a, **k)
    )
    joint(cohort, labels).save(tmp_path / "r.zarr")
    assert len(again) == 1
    stored = sh.open_result(tmp_path / "r.zarr")
    assert_same_segments(stored.segments(), joint(cohort, labels).segments())


def test_run_takes_the_groups_from_a_sheet(tmp_path):
    log2 = (noise(3, 600) + 0.3 * steps(1, 600)).round(3)
    table = pd.DataFrame({"chrom": "1", "position": 10 * np.arange(1, 601)})
    table.assign(A=log2[0], B=log2[1], C=log2[2]).to_csv(data := tmp_path / "x.csv", index=False)
    (sheet := tmp_path / "sheet.csv").write_text("sample,patient\nA,p\nB,q\nC,p\n")
    command = ["run", data, "-o", tmp_path / "out", "--samples", sheet, "--together"]
    assert "no annotation 'person'" in cli(*command, "person", status=2)
    cli(*command, "patient")
    assert sh.open_result(tmp_path / "out/result.zarr").settings["together"].startswith("1 group ")


def test_bad_requests(cohort):
    for method in ("haar", "allelic"):
        with pytest.raises(sh.InputError, match="use the method refine"):
            sh.segment(cohort, method=method, together="patient")
    for labels in (["a"], True, {"nobody": "a"}, "person"):
        with pytest.raises(sh.InputError, match="label"):
            joint(cohort, labels)
    with pytest.warns(sh.DataWarning, match="no two samples"):
        joint(cohort, list("abcdefg"))
