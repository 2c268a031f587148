"""Signals made of the stretches that break careless code."""

import numpy as np
from hypothesis import strategies as st

KINDS = ("noise", "rounded", "coarse", "plateau", "ramp", "missing", "holes", "spike")


def _stretch(kind, length, random):
    level = random.choice([0, 0, 0.5, -1, random.normal()])
    noisy = level + random.normal(0, 0.15, length)
    return {
        "noise": noisy,
        "rounded": noisy.round(2),
        "coarse": (noisy * 2).round() / 2,
        "plateau": np.full(length, level),
        # Exact steps, so that every subband has a plateau as long as the ramp.
        "ramp": np.round(level) + np.arange(length) * random.choice([-0.25, 2**-6, 0.125]),
        "missing": np.full(length, random.choice([np.nan, np.inf])),
        "holes": np.where(random.random(length) < random.random(), np.nan, noisy),
        "spike": np.where(np.arange(length) == length // 2, 5.0, level),
    }[kind]


@st.composite
def cases(draw, most_samples=1):
    """Arrays (sample, probe), the chromosomes' bounds, and settings."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    lengths = st.one_of(st.integers(1, 8), st.integers(30, 400))
    stretches = draw(st.lists(st.tuples(st.sampled_from(KINDS), lengths), min_size=1, max_size=7))
    rows = [
        np.concatenate(
            [_stretch(*stretches[i], random) for i in random.permutation(len(stretches))]
        )
        for _ in range(draw(st.integers(1, most_samples)))
    ]
    log2 = np.array(rows, draw(st.sampled_from([np.float32, np.float64])))
    probes = log2.shape[1]
    bounds = sorted({0, probes, *draw(st.lists(st.integers(0, probes), max_size=3))})
    weight = intensity = None
    if draw(st.booleans()):
        weight = random.choice(
            [0.5, 1, 1, 3.7, 20, 0, np.nan], log2.shape, p=[0.19] * 5 + [0.025] * 2
        )
    if draw(st.booleans()):
        dimness = np.repeat(random.choice([0, 0.02, 0.5, 1], probes // 50 + 1), 50)[:probes]
        intensity = np.where(random.random(log2.shape) < dimness, 20, 500).astype(log2.dtype)
    lowest = draw(st.integers(0, 3))
    settings = {
        "q": draw(st.sampled_from([0.001, 0.05, 0.4])),
        "levels": (lowest, draw(st.integers(lowest, 6))),
        "noise": draw(st.sampled_from(["sample", "sample", "chromosome"])),
    }
    return {"log2": log2, "weight": weight, "intensity": intensity}, bounds, settings


def sample_of(arrays, sample):
    """`y`, and the side information, as keywords."""
    rows = {name: None if array is None else array[sample] for name, array in arrays.items()}
    return rows.pop("log2"), rows
