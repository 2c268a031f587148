import numpy as np
import pytest
from hypothesis import given, settings

import streamhaar as sh
from streamhaar.method.array import segment_samples
from streamhaar.method.haar import segmenting as haar
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal
from tests import reference
from tests.helpers import assert_same_rows, steps
from tests.strategies import cases, sample_of


def rows_of(*arguments, **options):
    found = sh.segment_array(*arguments, **options)
    return np.column_stack([found.start, found.stop, found.probes, found.mean])


@pytest.mark.filterwarnings("ignore::streamhaar.DataWarning")
@settings(max_examples=400)
@given(cases())
def test_matches_the_slow_reference(case):
    arrays, bounds, options = case
    y, sides = sample_of(arrays, 0)
    assert_same_rows(
        rows_of(y, bounds, **sides, **options), reference.segment(y, bounds, **sides, **options)
    )


@pytest.mark.slow
@pytest.mark.parametrize("decimals", [8, 2, 0])
@pytest.mark.parametrize("probes", [9000, 9001])
def test_a_long_sample_matches_too(probes, decimals):
    y = steps(1, probes)[0].astype(float).round(decimals)
    random = np.random.default_rng(1)
    sides = {"weight": random.uniform(1, 9, probes), "intensity": random.lognormal(5, 1, probes)}
    assert_same_rows(rows_of(y), reference.segment(y))
    assert_same_rows(rows_of(y, **sides), reference.segment(y, **sides))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("decimals", [8, 2, 0])
def test_the_noise_is_exact_at_any_scale(scale, decimals):
    y = steps(1, 50_000)[0].astype(float).round(decimals) * scale
    found = segment_samples(as_signal(y), np.array([0, len(y)]), Settings())
    expected = reference.sigmas_of(y, np.zeros(len(y), bool))
    np.testing.assert_allclose(found.sigmas[0, 0], expected, rtol=1e-13)


def test_a_misleading_sample_of_probes_is_noticed(monkeypatch):
    random = np.random.default_rng(0)
    y = random.normal(0, 1, 8000) * np.where(
        np.arange(8000) % 192 < 64, 1.0, 0.05
    )  # loud just where sampled
    scans, scan = [], haar.scan
    monkeypatch.setattr(haar, "scan", lambda *arguments: scans.append(1) or scan(*arguments))
    assert_same_rows(rows_of(y), reference.segment(y))
    assert len(scans) == 2


@pytest.mark.parametrize("weight", [None, [1.0, 3.0, 2.0]])
def test_contigs_of_one_and_two_probes(weight):
    found = sh.segment_array([1.0, 2.0, 4.0], [0, 1, 3], weight, levels=(0, 5))
    assert found.start.tolist() == [0, 1]
    assert found.mean == pytest.approx([1, 3 if weight is None else 2.8])


def test_a_constant_signal_is_one_segment():
    weight = np.random.default_rng(0).uniform(1, 2, 500)
    assert rows_of(np.full(500, 0.3), weight=weight)[0] == pytest.approx([0, 500, 500, 0.3])


def test_noise_free_steps_are_found_exactly():
    found = sh.segment_array(np.repeat([0, 1, 0, -1], 200))
    assert found.start.tolist() == [0, 200, 400, 600]
    assert found.mean.tolist() == [0, 1, 0, -1]


@pytest.mark.parametrize("huge", [1e12, -1e30, 1e300])
def test_a_huge_value_spoils_no_other_segment(huge):
    y = steps(1, 5000)[0].astype(float)
    clean = sh.segment_array(y)
    y[2550] = huge
    found = sh.segment_array(y)
    assert set(clean.start[abs(clean.start - 2550) > 64]) <= set(found.start)
    for start, stop, mean in zip(found.start, found.stop, found.mean, strict=True):
        assert mean == pytest.approx(y[start:stop].mean(), rel=1e-12, abs=1e-12)


def test_nothing_valid_gives_no_segment_and_a_warning():
    with pytest.warns(sh.DataWarning, match="1 of 2 chromosomes"):
        found = sh.segment_array([np.nan, np.inf, 1, 1], [0, 2, 4])
    assert found.start.tolist() == [2]
    assert len(sh.segment_array([])) == 0


def test_masked_values_are_missing():
    found = sh.segment_array(np.ma.masked_greater([1.0, 99.0, 1.0], 50))
    assert (found.probes.tolist(), found.mean.tolist()) == ([2], [1.0])


@pytest.mark.parametrize(
    ("k", "levels"), [(1, (0, 5)), (2, (1, 5)), (5, (3, 5)), (8, (3, 5)), (100, (7, 7))]
)
def test_min_probes_sets_the_lowest_level(k, levels):
    y = steps(1, 3000)[0] + (np.arange(3000) % 97 == 0)
    np.testing.assert_array_equal(rows_of(y, min_probes=k), rows_of(y, levels=levels))


def test_levels_beyond_the_chromosome_are_skipped():
    y = steps(1, 300)[0]
    assert_same_rows(rows_of(y, levels=(1, 30)), reference.segment(y, levels=(1, 30)))
    assert len(sh.segment_array(y, levels=(20, 30))) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"q": q}, "q must") for q in (0, 0.5, -1, np.nan, "0.1")),
        *(
            ({"levels": levels}, "levels must")
            for levels in ((-1, 3), (3, 2), (1, 31), 4, (1.5, 2))
        ),
        *(
            ({"bounds": bounds}, "bounds must")
            for bounds in ([1, 9], [0, 5], [0, 6, 3, 9], [0, 0.5, 9])
        ),
        ({"method": "cbs"}, "method must"),
        ({"min_probes": 0}, "min-probes"),
        ({"weight": [1, 2]}, "weight has 2 values"),
        ({"intensity": np.ones((3, 3))}, "one row"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(sh.InputError, match=words):
        sh.segment_array(np.zeros(9), **options)
