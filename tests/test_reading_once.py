"""No command parses a text file twice."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import streamhaar as sh
from streamhaar_storage.readers.text.table import TableParser
from tests.helpers import cli


@pytest.fixture
def parsed(monkeypatch):
    """How often each file's rows have been gone through."""
    counts, original = Counter(), TableParser.map

    def counted(table, *arguments):
        counts[table.header.text.file_name] += 1
        return original(table, *arguments)

    monkeypatch.setattr(TableParser, "map", counted)
    return counts


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, bins = np.random.default_rng(0), np.arange(600)
    table = pd.DataFrame({"chromosome": [f"chr{1 + n // 300}" for n in bins]})
    table = table.assign(
        start=bins * 1000, end=bins * 1000 + 900, gene=[f"G{n // 9}" for n in bins]
    )
    for name in (names := ["a.cnr", "b.cnr"]):
        log2 = random.normal(0, 0.1, len(bins)) + (bins < 100)
        table.assign(log2=log2).to_csv(name, sep="\t", index=False)
    return names


def test_run_parses_each_file_once_and_a_second_run_none(files, parsed):
    for _ in range(2):
        cli("run", *files, "-o", "out")
        assert parsed == Counter(files)


@pytest.mark.parametrize(
    ("command", "times"),
    [
        ("call r.zarr --by levels", 0),
        ("call r.zarr --by mad", 0),
        ("call r.zarr --by fdr -o calls.tsv", 0),
        ("call r.zarr --by mergelevels", 1),
        ("call r.zarr --exclude chr2", 1),
        ("genes r.zarr -o genes.tsv", 1),
        ("report r.zarr -o report.html", 1),
        ("plot r.zarr --sample a -o a.png", 1),
    ],
)
def test_a_command_on_a_result_parses_its_input_once_at_most(files, parsed, command, times):
    cli("segment", *files, "-o", "r.zarr")
    assert parsed == Counter(files)
    parsed.clear()
    cli(*command.split())
    assert max(parsed.values(), default=0) <= times


@pytest.mark.parametrize("settings", [{"m": 0.2}, {"by": "fdr"}, {"centre": True, "m": 1}])
def test_the_kept_noise_gives_the_calls_that_the_signal_does(files, settings):
    cli("segment", *files[:1], "-o", "r.zarr")
    cli("segment", *files, "-o", "r.zarr")  # the first sample's noise alone must not be kept
    kept = sh.open_result("r.zarr").call(**settings)
    read = sh.open_result("r.zarr").call(cohort=files, **settings)
    pd.testing.assert_frame_equal(kept.segments(), read.segments())
    assert kept.call_settings == read.call_settings
    assert set(kept.segments()["call"]) >= {"neutral", "gain"}
