import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamhaar as sh
from streamhaar_storage.stores import cohort_writing
from tests import reference
from tests.execution.test_laziness import watched
from tests.helpers import cli, make_cohort, steps
from tests.strategies import cases

pytestmark = pytest.mark.filterwarnings("ignore::streamhaar.DataWarning", "ignore:Mean of empty")


@settings(max_examples=40)
@given(cases(most_samples=4), st.integers(0, 2**32), st.booleans())
def test_sparse_answers_equal_dense_ones(case, seed, stored):
    (arrays, bounds, options), random = case, np.random.default_rng(seed)
    cohort = make_cohort(bounds=bounds, **arrays)
    groups = random.choice(["a", "b"], len(arrays["log2"]))
    start = random.integers(0, 10 * bounds[-1] + 50, 30)
    regions = pd.DataFrame(
        {
            "chrom": random.choice(cohort.chrom, 30),
            "start": start,
            "end": start + random.geometric(0.01, 30),
        }
    )
    result = sh.segment(cohort, **options).call()
    with tempfile.TemporaryDirectory() as folder:
        if stored:
            result.save(folder)
            result = sh.open_result(folder)
        fitted, called = result.fitted.values, result.called.values
        shares, loose, matrix = (
            result.frequency(groups),
            result.frequency(threshold=0.3),
            result.matrix(regions),
        )

    np.testing.assert_allclose(loose.loss, (fitted < -0.3).mean(axis=0))
    for group in set(groups):
        np.testing.assert_allclose(
            shares.gain.sel(group=group), (called[groups == group] > 0).mean(axis=0)
        )
        np.testing.assert_allclose(
            shares.loss.sel(group=group), (called[groups == group] < 0).mean(axis=0)
        )
    for number, (chrom, start, end) in enumerate(regions.values):
        distance = np.maximum(
            start + 1 - cohort.position.values, cohort.position.values - end
        ).clip(0)
        distance = np.where(cohort.chrom == chrom, distance, np.inf)
        probes = distance == 0 if distance.min() == 0 else [distance.argmin()]
        np.testing.assert_allclose(
            matrix.iloc[:, number], np.nanmean(fitted[:, probes], axis=1), rtol=1e-6, atol=1e-6
        )


def test_selecting_segments_only_those_samples_and_shows_nothing_computed():
    spy, cohort = watched(steps(4), (1, 1200))
    result = sh.segment(cohort.assign_coords(sample=["<b>", "s1", "s2", "s3"]))
    assert "&lt;b&gt;" in result._repr_html_()
    assert "log2" in cohort._repr_html_()
    assert spy.reads == []
    part = result.select(["s3", "s1"], "c0:2,501-4,500")
    found = part.segments()
    assert spy.reads == [1200, 1200]
    whole = result.segments().query("sample in ['s1', 's3'] and end > 2500 and start < 4500")
    pd.testing.assert_frame_equal(found, whole.reset_index(drop=True))
    np.testing.assert_array_equal(part.fitted, result.fitted[[1, 3], 250:450])
    assert part.frequency(threshold=0).position.values[[0, -1]].tolist() == [2510, 4500]


def test_selecting_from_a_store_reads_only_its_chunks(tmp_path, monkeypatch, keys_read):
    monkeypatch.setattr(cohort_writing, "chunk_shape", lambda *_: (1, 1000))
    cli("simulate", tmp_path / "c.zarr", "--samples", 4, "--probes", 20_000)
    cohort, reads = sh.open_cohort(tmp_path / "c.zarr"), keys_read
    reads.clear()
    part = sh.select(cohort, "sample3", "1:1,000,000-2,000,000").compute()
    assert [key for key in reads if key.startswith("log2")] == ["log2/c/2/0"]
    assert {key for key in reads if key.startswith("position")} <= {"position/c/0", "position/c/1"}
    wanted = (cohort.chrom == "chr1") & (cohort.position >= 10**6) & (cohort.position <= 2 * 10**6)
    np.testing.assert_array_equal(part.log2[0], cohort.log2.values[2, wanted.values])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("nobody",), "no sample 'nobody'"),
        ((None, "chr99"), "no chromosome"),
        ((None, "c0:9-1"), "ends before"),
    ],
)
def test_bad_selections(arguments, words):
    with pytest.raises(sh.InputError, match=words):
        sh.segment(make_cohort(steps())).select(*arguments)


def test_subbands():
    values, weight = steps(2, 300).astype(float), np.random.default_rng(0).uniform(1, 3, 300)
    values[1, 50:60] = np.nan
    found = sh.subbands(make_cohort(values, [0, 297, 300], weight=weight), levels=(0, 3))
    valid = np.flatnonzero(np.isfinite(values[1, :297]))
    for level in range(4):
        differences, scale = reference.subband(values[1, valid], weight[valid], level)
        np.testing.assert_allclose(
            found.sel(level=level, sample="s1")[valid], np.multiply(differences, scale)
        )
    assert np.isnan(found[3, 1].values).sum() == 10 + 3


def test_quality_flags_the_odd_samples():
    values = np.random.default_rng(0).normal(0, 0.1, (12, 2000))
    values[3] *= 3
    values[5, :500] = np.nan
    values[7, 1000:] += 1
    table = sh.segment(make_cohort(values), method="refine").call().quality()
    assert table.index[table.outlier].tolist() == ["s3", "s5"]
    assert [table.noise["s3"], table.missing["s5"], table.altered["s7"]] == pytest.approx(
        [0.3, 0.25, 0.5], abs=0.02
    )


@pytest.mark.parametrize(
    "genes",
    [
        "track name=genes\n1\t0\t20\tA\t0\t+\nchr1\t25\t40\t=B\t0\t-\nchr9\t0\t5\tC\t0\t+\n",
        '#!genome\n1\tx\texon\t1\t10\t.\t+\t.\tgene_id "g1"; gene_name "A";\n'
        '1\tx\texon\t15\t20\t.\t+\t.\tgene_id "g1";\n'
        '1\tx\tgene\t26\t40\t.\t-\t.\tgene_id "=B";\n',
        "##gff-version 3\n1\tx\tgene\t1\t20\t.\t+\t.\tID=g1;Name=A\n1\tx\tmRNA\t1\t9\t.\t"
        "+\t.\tID=t1;Parent=g1\n"
        "1\tx\tgene\t26\t40\t.\t+\t.\tID=g2;Name==B\n",
    ],
)
def test_tables_from_the_command_line(genes, tmp_path, in_a_fresh_folder):
    cohort = make_cohort(np.repeat([1.0, -1], 100)).assign_coords(
        chrom=("probe", ["chr1"] * 200), position=("probe", np.repeat([20, 26], 100))
    )
    sh.segment(cohort).save("r.zarr")
    (tmp_path / "genes").write_text(genes)
    cli("matrix", "r.zarr", "--genes", "genes", "-o", "m.tsv")
    assert (tmp_path / "m.tsv").read_text() == "sample\tA\t_=B\ns0\t1\t-1\n"
    cli("matrix", "r.zarr", "--bins", 20, "-o", "m.csv")
    assert (tmp_path / "m.csv").read_text() == "sample,chr1:1-20,chr1:21-40\ns0,1,-1\n"
    cli("quality", "r.zarr", "-o", "q.parquet")
    assert pd.read_parquet("q.parquet").segments.tolist() == [2]
