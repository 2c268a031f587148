import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamhaar as sh
from tests.helpers import cli, steps


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_files_line_up_though_each_lacks_some_probes(seed):
    random = np.random.default_rng(seed)
    probes = pd.DataFrame(
        {
            "chrom": np.repeat(["1", "2", "X"], 30),
            "pos": np.sort(random.integers(1, 60, (3, 30))).ravel(),
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        tables = {}
        for name, prefix in (("a", ""), ("b", "chr"), ("c", "")):
            table = probes.assign(log2=random.normal(size=90).astype("f4")).sample(
                80, random_state=random
            )
            table.assign(chrom=prefix + table.chrom).to_csv(
                Path(folder, f"{name}.csv"), index=False
            )
            tables[name] = table.sort_values(["chrom", "pos"], kind="stable")
        cohort = sh.import_files(
            [Path(folder, f"{name}.csv") for name in tables], Path(folder, "c.zarr")
        ).load()
    assert 80 <= cohort.sizes["probe"] <= 90
    for name, table in tables.items():
        own = cohort.sel(sample=name).dropna("probe")
        for ours, theirs in (("chrom", "chrom"), ("position", "pos"), ("log2", "log2")):
            assert own[ours].values.tolist() == table[theirs].tolist()


@pytest.mark.parametrize("output", ["both.tsv", "both.zarr"])
def test_platforms_are_refused_by_import_and_kept_apart_by_segment(output, tmp_path):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for file, width, values in zip(files, (10, 50), steps(2), strict=True):
        start = width * np.arange(len(values))
        pd.DataFrame({"chr": 1, "start": start, "end": start + width, "log2": values}).to_csv(
            file, index=False
        )
    assert "different platforms" in cli("import", *files, "-o", tmp_path / "c.zarr", status=2)
    cli("segment", *files, "-o", tmp_path / output)
    if output.endswith(".zarr"):
        found = sh.open_result(tmp_path / output).segments()
    else:
        found = pd.read_csv(tmp_path / output, sep="\t", dtype={"chrom": str})
    alone = pd.concat(
        [sh.segment(sh.open_cohort(file)).segments() for file in files], ignore_index=True
    )
    pd.testing.assert_frame_equal(found, alone)


@pytest.mark.parametrize("column", ["chromosome", "start", "end", "gene"])
def test_a_file_that_differs_in_one_cell_is_not_taken_for_the_same_design(column, tmp_path):
    start = 100 * np.arange(3000)
    table = pd.DataFrame({"chromosome": "1", "start": start, "end": start + 50, "gene": "-"})
    table = table.assign(log2=np.random.default_rng(0).normal(size=3000).astype("f4"))
    other = table.copy()
    other.loc[2999, column] = {"chromosome": "2", "gene": "G"}.get(column, 299_910)
    tables = {"a": table, "b": table, "c": other}
    for name, one in tables.items():
        one.to_csv(tmp_path / f"{name}.cnr", sep="\t", index=False)
    cohort = sh.open_cohort([tmp_path / f"{name}.cnr" for name in tables])
    assert ("G" in cohort.gene.values) == (column == "gene")
    for name, one in tables.items():
        own = cohort.log2.sel(sample=name).dropna("probe")
        assert own.values.tolist() == one.log2.tolist()
        assert own.chrom.values.tolist() == one.chromosome.tolist()
        assert (own.position.values - 1).tolist() == one.start.tolist()
        assert own.end.values.tolist() == one.end.tolist()
