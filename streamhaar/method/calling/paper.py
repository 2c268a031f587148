"""Which of one sample's segments are losses (-1), neutral (0) or gains (1)."""

import numpy as np

from streamhaar.method.calling.settings import Rule
from streamhaar.method.records import Array

_THRESHOLDS = np.linspace(0.05, 0.5, 19)
_TESTED = 1000  # probes of a level that a rank-sum test sees
_COMPARED = 20_000  # residuals that the Ansari-Bradley test sees


def call_segments(means: Array, sizes: Array, residuals: Array, rule: Rule) -> Array:
    """`residuals` are the valid probes less their segments' means: `sizes` of them for each."""
    if rule.by != "mergelevels":
        return call_by_noise(means, sizes, residual_noise(residuals), rule)
    levels = _merged_levels(_centred(means, sizes) if rule.centre else means, sizes, residuals)
    return np.asarray(np.sign(levels - levels[np.abs(levels).argmin()]), np.int8)


def residual_noise(residuals: Array) -> float:
    return float(max(np.median(np.abs(residuals)) / 0.6745, 1e-9))  # above the rounding of a mean


def call_by_noise(means: Array, sizes: Array, noise: float, rule: Rule) -> Array:
    """`mad` and `fdr`, which need only the `residual_noise`."""
    means = _centred(means, sizes) if rule.centre else means
    if rule.by == "mad":
        aberrant = np.abs(means) > rule.m * noise
    else:
        from scipy import special, stats  # a second to load, which `mad` does without

        p = special.erfc(np.abs(means) * np.sqrt(sizes / 2) / noise)
        aberrant = stats.false_discovery_control(p) <= rule.fdr
    return np.asarray(np.sign(means) * aberrant, np.int8)


def _centred(means: Array, sizes: Array) -> Array:
    """Against the sample's usual level."""
    return np.asarray(means - np.quantile(means, 0.5, weights=sizes, method="inverted_cdf"))


def is_plain(means: Array, sizes: Array, noise: float) -> Array:
    """Segments that anyone would see, beside the sample's usual level: long, and far in errors."""
    shifts = np.abs(_centred(means, sizes))
    return np.asarray((sizes >= 50) & (shifts >= 0.2) & (shifts * np.sqrt(sizes) > 10 * noise))


def _thinned(values: Array, most: int) -> Array:
    return values[:: -(-len(values) // most)]


def _merged_levels(means: Array, sizes: Array, residuals: Array) -> Array:
    """MergeLevels (Willenbrock and Fridlyand 2005): each segment's level after merging."""
    from scipy import stats

    order, pieces = np.argsort(means), np.split(residuals, sizes.cumsum()[:-1])
    # In rising order, a level is a run of segments.
    levels, counts, runs = means[order].tolist(), sizes[order].tolist(), [1] * len(means)
    probes = [_thinned(pieces[segment], _TESTED) + means[segment] for segment in order]
    distinct = [False] * (len(means) - 1)  # whether a test has told this level from the next
    sampled = _thinned(residuals, _COMPARED)
    owners = _thinned(np.repeat(np.arange(len(means)), sizes), _COMPARED)
    accepted = means
    for threshold in _THRESHOLDS:
        while len(levels) > 1:
            steps = np.diff(levels)
            steps[np.array(distinct) & (steps >= threshold)] = np.inf
            if steps[i := int(steps.argmin())] == np.inf:
                break
            if steps[i] >= threshold and _told_apart(probes[i], probes[i + 1]):
                distinct[i] = True
                continue
            both, total = slice(i, i + 2), counts[i] + counts[i + 1]
            shares = (max(_TESTED * count // total, 1) for count in counts[both])
            probes[both] = [np.concatenate(list(map(_thinned, probes[both], shares)))]
            levels[both] = [float(np.average(levels[both], weights=counts[both]))]
            counts[both], runs[both] = [total], [runs[i] + runs[i + 1]]
            del distinct[i]
            for neighbour in range(max(i - 1, 0), min(i + 1, len(distinct))):
                distinct[neighbour] = False
        merged = np.empty(len(means))
        merged[order] = np.repeat(levels, runs)
        widened = sampled + (means - merged)[owners]
        if (
            accepted is not means
            and len(sampled) > 55
            and stats.ansari(sampled, widened).pvalue < 0.05
        ):
            break
        accepted = merged
    return accepted


def _told_apart(one: Array, other: Array) -> bool:
    """With three probes or fewer a rank-sum test has no power, so it cannot vouch for a merge."""
    from scipy import stats

    return min(len(one), len(other)) <= 3 or bool(stats.ranksums(one, other).pvalue <= 1e-4)
