"""The kernels of `levels`, against plain NumPy for one sample."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamhaar.method.calling.baseline import estimate_baselines


def median(values, weights):
    return np.quantile(values, 0.5, weights=weights, method="inverted_cdf")


def slow_baseline(means, variance, extent, noise):
    prior, places = (0.03 * noise) ** 2, means[np.argsort(-extent)[:100]]
    widths = variance + 0.015**2
    distances = places[:, None] - means
    density = np.exp(-(distances**2) / widths / 2) @ (extent / widths**0.25)
    coverage = (np.abs(distances) <= 2 * np.sqrt(widths)) @ extent
    mean = np.log2(np.average(2 ** means.clip(-2, 2), weights=extent))
    commonest = np.argmax(density * (1 + 0.25 * np.exp(-((places / 0.15) ** 2))))
    is_common = density >= 0.25 * density[commonest]
    central = np.argmax(is_common * density * np.exp(-(((places - mean) / 0.1) ** 2) / 2))
    is_dominant = coverage[commonest] > max(0.4 * extent.sum(), coverage[central] / 0.9)
    level = places[commonest if is_dominant else central]
    excess = prior
    for _ in range(12):
        total = variance + excess + 1e-12
        inside = (means - level) ** 2 <= 2.75**2 * (total + 0.0075**2)
        if not inside.any():
            break
        level = np.average(means[inside], weights=(extent / total)[inside])
        says = ((excess + 0.0075**2 / 2) / (total + 0.0075**2 / 2))[inside] ** 2
        beyond = (means[inside] - level) ** 2 * 1.1 - variance[inside]
        excess = np.clip((says @ beyond + 2 * prior) / (says.sum() + 1), 0, 0.04**2)
    return level, np.sqrt(excess)


def slow_step(shifts, variance, extent, scatter):
    clear = np.abs(shifts) > np.sqrt(3.25**2 * variance + (4 * scatter) ** 2)
    if extent[clear].sum() <= 0.01 * extent.sum():
        return np.nan
    steps, lengths = np.abs(np.exp2(shifts[clear]).clip(0.5, 1.5) - 1), extent[clear]
    tallest = max(step for step in steps if lengths[steps >= step].sum() >= 0.01 * extent.sum())
    steps = steps.clip(max=tallest)
    return median(steps, lengths * steps**2)


def slow_rival(shifts, extent, scatter):
    reach, places = max(2.75 * scatter, 0.06), shifts[np.argsort(-extent)[:100]]

    def held(place):
        return extent[np.abs(shifts - place) <= reach].sum()

    best = max(places[np.abs(places) > 2 * reach], key=held, default=np.nan)
    return best if held(best) > 0.9 * held(0) else np.nan


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 250), min_size=1, max_size=4), st.integers(0, 1000))
def test_baselines_are_those_of_the_plain_formulas(counts, seed):
    random, ends = np.random.default_rng(seed), np.cumsum([0, *counts])
    variance, extent = 10 ** random.uniform(-5, -2, ends[-1]), random.lognormal(0, 1, ends[-1])
    means = random.choice([0, 0, 0.3, 0.3, -0.5, 2], ends[-1]) + random.normal(0, 0.02, ends[-1])
    noise = random.uniform(0, 0.4, len(counts))
    found = estimate_baselines(
        means, variance, extent, ends, noise, np.zeros(len(counts), bool), 0.4
    )
    for sample, count in enumerate(counts):
        own = [column[ends[sample] : ends[sample + 1]] for column in (means, variance, extent)]
        level, scatter = slow_baseline(*own, noise[sample]) if count else (0, 0)
        step = slow_step(own[0] - level, *own[1:], scatter)
        rival = slow_rival(own[0] - level, own[2], scatter)
        np.testing.assert_allclose(found[:, sample], [level, scatter, step, rival], atol=1e-9)
