import os
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from streamhaar.cli import main

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("STREAMHAAR_TEST_DATA", ROOT.parent / "shared" / "data"))


def shared(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is outside data; point STREAMHAAR_TEST_DATA at it")
    return DATA / name


def shared_benchmark(name):
    """A module of seeded cases and their scores, which lies beside the outside data."""
    spec = spec_from_file_location(name, shared(f"../benchmarks/{name}.py"))
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


def cli(*arguments, status=0):
    """Run a command in this process. Returns all that it printed."""
    done = CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )
    assert done.exit_code == status, done.output
    assert "Traceback" not in done.output
    return done.output


def everything_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def make_cohort(log2, bounds=None, **sides):
    """Probe i lies at base 10 * (i + 1), so that a segment's bases give back its probes."""
    log2 = np.atleast_2d(log2)
    bounds = [0, log2.shape[1]] if bounds is None else bounds
    tracks = {"log2": log2} | {name: side for name, side in sides.items() if side is not None}
    return xr.Dataset(
        {name: (("sample", "probe")[-np.ndim(track) :], track) for name, track in tracks.items()},
        {
            "sample": [f"s{number}" for number in range(len(log2))],
            "chrom": (
                "probe",
                np.repeat([f"c{c}" for c in range(len(bounds) - 1)], np.diff(bounds)).astype(
                    object
                ),
            ),
            "position": ("probe", 10 * np.arange(1, log2.shape[1] + 1)),
        },
    )


def as_rows(table):
    """The segments of `make_cohort`'s probes, in the slow reference's form."""
    return np.column_stack([table.start // 10, table.end // 10, table.probes, table["mean"]])


def assert_same_rows(found, expected):
    np.testing.assert_array_equal(found[:, :3], expected[:, :3])
    np.testing.assert_allclose(found[:, 3], expected[:, 3], rtol=1e-12, atol=1e-9)


def assert_same_segments(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=False, rtol=0, atol=1e-9)


def with_sex(segments, result):
    """Return a table of segments as it is exported: each sample's sex is its last column."""
    sexes = dict(zip(result.samples, result.quality()["sex"], strict=True))
    return segments.assign(sex=segments["sample"].map(sexes))


def steps(samples=3, probes=1200, seed=0):
    """Noisy samples with a new level every hundred probes."""
    random = np.random.default_rng(seed)
    levels = np.repeat(random.normal(0, 0.8, (samples, -(-probes // 100))), 100, axis=1)
    return (levels[:, :probes] + random.normal(0, 0.1, (samples, probes))).astype(np.float32)
