"""The assay is stated or inferred once, and travels from the files to the result."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import streamhaar as sh
from streamhaar.cli.info import info
from streamhaar_storage.errors import DataWarning, InputError

STEP = 100_000


def table(width=60, column="log2"):
    start = np.tile(np.arange(100) * STEP, 2)
    values = np.random.default_rng(0).normal(0, 0.1, 200)
    chrom = np.repeat(["chr1", "chr2"], 100)
    return pd.DataFrame({"chrom": chrom, "start": start, "end": start + width, column: values})


def write(path, frame):
    frame.to_csv(path, sep="\t", index=False)
    return path


def assay_of(result):
    return result._selection.source.provenance["input"].get("assay")


@pytest.mark.parametrize(("width", "assay"), [(60, None), (90_000, None), (STEP, "wgs")])
def test_plain_ratios_are_wgs_only_if_the_bins_abut(width, assay):
    cohort = sh.open_cohort(table(width))
    assert cohort.attrs.get("assay") == assay
    assert assay_of(sh.segment(cohort.drop_attrs())) == assay


@pytest.mark.parametrize(
    ("width", "gene", "assay"),
    [(200, "-", "capture"), (STEP, "-", "wgs"), (STEP, "Antitarget", "capture")],
)
def test_sequencing_is_told_apart_by_its_bins(tmp_path, width, gene, assay):
    frame = table(width).rename(columns={"chrom": "chromosome"})
    frame = frame.assign(gene=["TP53", gene] * 100, depth=30.0, weight=1.0)
    assert sh.open_cohort(write(tmp_path / "a.cnr", frame)).attrs["assay"] == assay


def test_an_array_format_is_recorded_and_a_conflict_is_reported(tmp_path):
    probes = table()
    frame = pd.DataFrame({"Name": probes.index, "Chr": probes.chrom, "Position": probes.start + 1})
    files = [
        write(tmp_path / f"{name}.txt", frame.assign(**{f"{name}.Log R Ratio": probes.log2}))
        for name in "ab"
    ]
    store = tmp_path / "cohort.zarr"
    assert sh.import_files(files[0], store).attrs["assay"] == "array"
    with pytest.warns(DataWarning, match="will be treated as array"):
        assert sh.import_files(files[1], store, append=True, assay="wgs").attrs["assay"] == "array"
    assert sh.open_cohort(store, assay="capture").attrs["assay"] == "capture"
    assert "assay        array" in CliRunner().invoke(info, [str(store)]).output


def test_it_survives_alleles_selecting_normalising_and_saving(tmp_path):
    frame = table(STEP).drop(columns="log2")
    for number, name in enumerate("abcd"):
        frame[name] = np.random.default_rng(number).poisson(300, 200)
    sites = frame[["chrom"]].assign(position=frame.start + 50, baf=0.5)
    with pytest.warns(DataWarning):
        cohort = sh.open_cohort(frame, scale="depth", assay="amplicon")
    sh.segment(sh.select(sh.normalise(cohort), "a")).save(tmp_path / "result.zarr")
    assert assay_of(sh.open_result(tmp_path / "result.zarr")) == "amplicon"
    with_sites = sh.open_cohort(table(STEP), alleles=write(tmp_path / "baf.tsv", sites))
    assert with_sites.attrs["assay"] == "wgs"


def test_it_can_be_stated_for_a_result_and_for_segments(tmp_path):
    store = tmp_path / "result.zarr"
    sh.segment(sh.open_cohort(table())).save(store)
    assert assay_of(sh.open_result(store, assay="array")) == "array"
    assert assay_of(sh.open_result(store)) is None
    sh.open_result(store, assay="array").call("levels")
    assert assay_of(sh.open_result(store)) == "array"
    sh.open_result(store).export(tmp_path / "a.seg")
    assert assay_of(sh.open_result(tmp_path / "a.seg", assay="wgs")) == "wgs"


@pytest.mark.parametrize("kind", ["file", "dataset", "segments"])
def test_a_run_can_be_repeated_with_another_assay(tmp_path, kind):
    given = write(tmp_path / "a.tsv", table())
    if kind == "dataset":
        given = sh.open_cohort(given)
    elif kind == "segments":
        sh.segment(sh.open_cohort(given)).export(tmp_path / "a.seg")
        given = tmp_path / "a.seg"
    for assay in (None, "array", "capture", None):
        assert assay_of(sh.run(given, tmp_path / "run", assay=assay)) == assay


def test_an_unknown_assay_is_refused():
    with pytest.raises(InputError, match="assay must be one of array, wgs, capture, amplicon"):
        sh.open_cohort(table(), assay="exome")
