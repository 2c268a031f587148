"""The calling rules of the HaarSeg paper and its peers: `mad`, `fdr` and `mergelevels`.

Each marks one sample's segments as a loss (-1), neutral (0) or a gain (1), by comparing their means
with the noise of the probes about them. They know nothing of purity or sex.
"""

import numpy as np

from streamhaar.method.calling.settings import CLEAR_SHIFT, Rule
from streamhaar_storage.array_types import AnyArray, BoolArray, FloatArray, IntArray

# MergeLevels' published settings: the merging thresholds that it tries in turn, and the
# significance levels of its rank-sum and Ansari-Bradley tests.
_MERGE_THRESHOLDS = np.linspace(0.05, 0.5, 19)
_RANK_SUM_P = 1e-4
_ANSARI_P = 0.05

# With this many values or fewer, each test has no power or no asymptotic p-value.
_TOO_FEW_FOR_RANK_SUM = 3
_TOO_FEW_FOR_ANSARI = 55

# The tests see at most this many evenly spaced values, which bounds their time.
_RANK_SUM_VALUES = 1000
_ANSARI_VALUES = 20_000

# A segment is obvious if it has this many probes, and lies this many standard errors away.
_OBVIOUS_PROBES = 50
_OBVIOUS_ERRORS = 10


def call_segments(
    means: FloatArray, sizes: IntArray, residuals: FloatArray, rule: Rule
) -> IntArray:
    """Call one sample's segments by any of the three rules.

    Args:
        means: The segments' mean log2 ratios.
        sizes: Their numbers of valid probes.
        residuals: Those probes' values minus their segments' means, in order.
        rule: The rule and its settings.
    """
    if rule.by != "mergelevels":
        return call_by_noise(means, sizes, residual_noise(residuals), rule)
    levels = _merge_levels(_centred(means, sizes) if rule.centre else means, sizes, residuals)
    neutral = levels[np.abs(levels).argmin()]
    return np.asarray(np.sign(levels - neutral), np.int8)


def residual_noise(residuals: FloatArray) -> float:
    """Return the robust standard deviation of the residuals, from their median absolute value."""
    return float(max(np.median(np.abs(residuals)) / 0.6745, 1e-9))  # above a mean's rounding


def call_by_noise(means: FloatArray, sizes: IntArray, noise: float, rule: Rule) -> IntArray:
    """Call by `mad` (a multiple of the noise) or `fdr` (Benjamini-Hochberg on z-scores)."""
    if rule.centre:
        means = _centred(means, sizes)
    if rule.by == "mad":
        is_changed = np.abs(means) > rule.m * noise
    else:
        from scipy import special, stats  # This takes a second, which `mad` does without.

        p_values = special.erfc(np.abs(means) * np.sqrt(sizes / 2) / noise)
        is_changed = stats.false_discovery_control(p_values) <= rule.fdr
    return np.asarray(np.sign(means) * is_changed, np.int8)


def is_obvious_change(means: FloatArray, sizes: IntArray, noise: float) -> BoolArray:
    """Return which segments anyone would see in a plot, so that missing them earns a warning."""
    shifts = np.abs(_centred(means, sizes))
    is_significant = shifts * np.sqrt(sizes) > _OBVIOUS_ERRORS * noise
    return np.asarray((sizes >= _OBVIOUS_PROBES) & (shifts >= CLEAR_SHIFT) & is_significant)


def _centred(means: FloatArray, sizes: IntArray) -> FloatArray:
    """Subtract the median of the fitted values."""
    return np.asarray(means - np.quantile(means, 0.5, weights=sizes, method="inverted_cdf"))


def _thinned(values: AnyArray, most: int) -> AnyArray:
    """Return at most `most` evenly spaced values."""
    return values[:: (len(values) + most - 1) // most]


def _merge_levels(means: FloatArray, sizes: IntArray, residuals: FloatArray) -> FloatArray:
    """Return each segment's level after MergeLevels (Willenbrock and Fridlyand 2005).

    Neighbouring levels merge, closest first, if they are nearer than a threshold or a rank-sum
    test cannot tell them apart. The threshold rises until an Ansari-Bradley test finds that the
    merging has widened the residuals.
    """
    from scipy import stats

    # In rising order of their means, each level is a run of segments.
    order = np.argsort(means)
    levels = means[order].tolist()
    probe_counts = sizes[order].tolist()
    run_lengths = [1] * len(means)
    by_segment = np.split(residuals, sizes.cumsum()[:-1])
    values = [_thinned(by_segment[row], _RANK_SUM_VALUES) + means[row] for row in order]
    is_distinct = [False] * (len(means) - 1)  # whether a test has told each level from the next

    some_residuals = _thinned(residuals, _ANSARI_VALUES)
    their_segments = _thinned(np.repeat(np.arange(len(means)), sizes), _ANSARI_VALUES)
    accepted = means
    for threshold in _MERGE_THRESHOLDS:
        while len(levels) > 1:
            gaps = np.diff(levels)
            gaps[np.array(is_distinct) & (gaps >= threshold)] = np.inf
            lower = int(gaps.argmin())
            if gaps[lower] == np.inf:
                break
            if gaps[lower] >= threshold and _are_distinct(values[lower], values[lower + 1]):
                is_distinct[lower] = True
                continue

            pair = slice(lower, lower + 2)
            total = sum(probe_counts[pair])
            quotas = [max(_RANK_SUM_VALUES * count // total, 1) for count in probe_counts[pair]]
            values[pair] = [np.concatenate(list(map(_thinned, values[pair], quotas)))]
            levels[pair] = [float(np.average(levels[pair], weights=probe_counts[pair]))]
            probe_counts[pair] = [total]
            run_lengths[pair] = [sum(run_lengths[pair])]
            del is_distinct[lower]
            for neighbour in range(max(lower - 1, 0), min(lower + 1, len(is_distinct))):
                is_distinct[neighbour] = False

        merged = np.empty(len(means))
        merged[order] = np.repeat(levels, run_lengths)
        widened = some_residuals + (means - merged)[their_segments]
        can_test = accepted is not means and len(some_residuals) > _TOO_FEW_FOR_ANSARI
        if can_test and stats.ansari(some_residuals, widened).pvalue < _ANSARI_P:
            break
        accepted = merged
    return accepted


def _are_distinct(lower: FloatArray, upper: FloatArray) -> bool:
    """Return whether two levels must stay apart. A test without power cannot justify a merge."""
    from scipy import stats

    if min(len(lower), len(upper)) <= _TOO_FEW_FOR_RANK_SUM:
        return True
    return bool(stats.ranksums(lower, upper).pvalue <= _RANK_SUM_P)
