import numpy as np
import pandas as pd
import pytest
import xarray as xr

import streamhaar as sh
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.files import StagedInputs
from streamhaar_storage.model.cohort import check_cohort
from streamhaar_storage.model.tracks import PROBE_VARIABLES, ProbeVariable
from streamhaar_storage.options import ReadOptions
from tests.helpers import make_cohort, steps

GENES = [f"Gé{number // 3}" for number in range(40)]


def write(path, rows=slice(None), **columns):
    places = {"chrom": np.repeat(["1", "2"], 20), "position": 100 * np.arange(1, 41)}
    table = pd.DataFrame(places | {"log2": steps(1, 40)[0]} | columns)
    table.iloc[rows].to_csv(path, sep="\t", index=False)
    return path


def test_each_probe_takes_the_first_gene_that_is_known(tmp_path):
    files = [
        write(tmp_path / "none.tsv"),
        write(tmp_path / "some.tsv", slice(0, 30), gene=["-", "FIRST", *GENES[2:]]),
        write(tmp_path / "mixed.tsv", np.random.default_rng(0).permutation(40), Gene=GENES),
    ]
    for cohort in (sh.open_cohort(files), sh.import_files(files, tmp_path / "c.zarr")):
        assert cohort.coords["gene"].values.tolist() == [GENES[0], "FIRST", *GENES[2:]]


def test_one_design_is_parked_once(tmp_path):
    paths = [Location(write(tmp_path / f"s{number}.tsv", gene=GENES)) for number in range(5)]
    files = StagedInputs(paths, ReadOptions())
    assert sum("Gé0".encode() in at.read_bytes() for at in files.scratch.folder.iterdir()) == 1


def test_places_are_no_genes(tmp_path):
    places = [f"1:{100 * number}-{100 * number + 50}" for number in range(1, 41)]
    assert "gene" not in sh.open_cohort(write(tmp_path / "s.tsv", Gene=places))


def test_an_append_brings_genes_and_the_result_resumes(tmp_path):
    store, result = tmp_path / "c.zarr", tmp_path / "r.zarr"
    sh.segment(sh.import_files(write(tmp_path / "a.tsv"), store)).save(result)
    for name, columns in {"b": {"gene": GENES}, "c": {}}.items():
        cohort = sh.import_files(write(tmp_path / f"{name}.tsv", **columns), store, append=True)
        sh.segment(cohort).save(result)
        for saved in (store, result):
            assert xr.open_zarr(saved)["gene"].values.tolist() == GENES


def test_a_number_needs_only_a_declaration(tmp_path, monkeypatch):
    monkeypatch.setitem(PROBE_VARIABLES, "tm", ProbeVariable(("tm",)))
    values = np.append(np.nan, np.linspace(0, 1, 39)).astype(np.float32)
    cohort = sh.import_files(write(tmp_path / "s.tsv", Tm=values), tmp_path / "c.zarr")
    np.testing.assert_array_equal(check_cohort(cohort).probe_variables["tm"][:], values)
    sh.segment(cohort).save(tmp_path / "r.zarr")
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "r.zarr")["tm"], values)


@pytest.mark.parametrize(
    "labels",
    [np.array(["A", None], object), np.array([b"A", b""]), pd.Categorical(["A", np.nan])],
)
def test_a_users_own_labels(labels, tmp_path):
    cohort = make_cohort(steps(1, 40)).assign(gene=("probe", labels.repeat(20)))
    sh.segment(cohort).save(tmp_path / "r.zarr")
    table = sh.open_result(tmp_path / "r.zarr").genes(cohort=cohort)
    assert table[["gene", "probes"]].values.tolist() == [["A", 20]]
