import warnings
from itertools import pairwise

import dask
import numpy as np
import pytest

import streamhaar as sh
from streamhaar.method.haar.input_checks import input_warnings, take_excerpt
from streamhaar.method.signal import as_signal
from streamhaar_storage.tasks import MEMORY_LIMIT
from tests.helpers import cli, make_cohort, shared, steps


def noise(probes, seed=0):
    return np.random.default_rng(seed).normal(0, 0.2, probes)


def smoothed(probes, width=5):
    return np.convolve(noise(probes + width - 1), np.ones(width) / width, "valid")


def zero_filled(probes, run=1):
    missing = np.random.default_rng(1).random(probes // run).repeat(run) < 0.4
    return np.where(missing, 0, noise(probes))


def said(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        *((smoothed(3000, width), "smoothed") for width in (2, 3, 25)),
        *((zero_filled(3000, run), "exactly 0") for run in (1, 50)),
        (zero_filled(3000).round(2), "exactly 0"),
    ],
)
def test_an_array_is_warned_of(values, words):
    (message,) = said(lambda: sh.segment_array(values))
    assert words in message
    assert not said(lambda: sh.segment_array(values, method="refine"))


def test_no_false_alarm():
    plain = [noise(3000).round(1), noise(3000).round(), np.zeros(3000), steps(1, 3000)[0]]
    plain += [np.repeat([0.0, 1, 0], 1000), noise(3000) + 0.25 * np.roll(noise(3000), 1)]
    assert not said(lambda: [sh.segment_array(values) for values in plain])
    assert not said(lambda: sh.segment_array(y := zero_filled(3000), weight=y != 0))
    assert not any(input_warnings([noise((5000, 150))]))


def test_the_excerpt_is_the_same_however_it_is_cut():
    values, cuts = noise((2, 50_000)), [0, 7, 1560, 1561, 30_000, 50_000]
    pieces = [
        take_excerpt(as_signal(values[:, first:stop]), first, 50_000)
        for first, stop in pairwise(cuts)
    ]
    np.testing.assert_array_equal(np.hstack(pieces), take_excerpt(as_signal(values), 0, 50_000))


@pytest.mark.parametrize("way", ["segments", "save", "dask", "pieces", "chromosome"])
def test_the_samples_are_named(way, tmp_path):
    size = 400_000 if way == "pieces" else 4000
    values = [noise(size), smoothed(size), noise(size, 2), zero_filled(size)]
    cohort = make_cohort(values, [0, size // 4, size]).chunk(sample=3, probe=size // 7)
    result = sh.segment(cohort, noise="chromosome" if way == "chromosome" else "sample")
    ways = {"save": lambda: result.save(tmp_path / "r.zarr"), "dask": lambda: dask.compute(result)}
    with dask.config.set({MEMORY_LIMIT: 4_000_000 if way == "pieces" else None}):
        first, second = said(ways.get(way, result.segments))
    assert first.startswith("in sample 's1', neighbouring probes are correlated")
    assert second.startswith("in sample 's3', many values are exactly 0")


@pytest.mark.parametrize(
    ("name", "words", "segments"), [("smoothed", "refine", 137), ("zero_filled", "exactly 0", 219)]
)
def test_the_command_line(name, words, segments, tmp_path):
    output = cli("segment", shared(f"faults/{name}.tsv"), "-o", tmp_path / "a.seg")
    assert words in output
    assert f"{segments} segments" in output
