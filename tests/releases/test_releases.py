"""What each release promised. Its files here are added once, and never changed."""

import json
import shutil
from pathlib import Path

import pytest

import streamhaar as sh
from tests.releases.surface import surface

HERE = Path(__file__).parent
releases = pytest.mark.parametrize(
    "released",
    [pytest.param(json.loads(path.read_text()), id=path.stem) for path in HERE.glob("*.json")],
)


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


@releases
def test_names_and_parameters_stay(released):
    now = surface()
    assert set(released["read options"]) <= set(now["read options"])
    for name, before in released["names"].items():
        after = now["names"][name]
        assert (before is None) == (after is None), name
        if before is not None:
            assert [one for one in before if one not in after] == [], name
            assert positional(after)[: len(positional(before))] == positional(before), name
            added = [one for one in after if one not in before and "VAR" not in one[1]]
            assert [one for one in added if one[2] is None] == [], name


@releases
def test_commands_and_flags_stay(released):
    now = surface()["commands"]
    for command, flags in released["commands"].items():
        for flag, before in flags.items():
            after = now[command][flag]
            assert set(before["choices"]) <= set(after["choices"]), (command, flag)
            assert after | {"choices": []} == before | {"choices": []}, (command, flag)
        assert not [flag for flag, f in now[command].items() if f["required"] and flag not in flags]


def test_stores_of_format_version_1_still_open(tmp_path):
    """The archive was written by the first release. Never make it again."""
    shutil.unpack_archive(HERE / "version-1.tar.gz", tmp_path, filter="data")
    cohort, result = (
        sh.open_cohort(tmp_path / "cohort.zarr"),
        sh.open_result(tmp_path / "result.zarr"),
    )
    assert cohort.log2.values.tolist() == [[0] * 40 + [1] * 40]
    assert cohort.weight.values.tolist() == [[2] * 80]
    expected = [
        ["t", "chr1", 9, 400, 40, 0, 0, "neutral"],
        ["t", "chr1", 409, 800, 40, 1, 0, "gain"],
    ]
    assert result.segments().values.tolist() == expected
    assert len(result.call("fdr", cohort=cohort).segments()) == 2
    sh.segment(cohort).save(tmp_path / "result.zarr")
