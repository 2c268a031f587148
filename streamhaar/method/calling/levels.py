"""Give each segment a level: -2 (deep deletion), -1 (loss), 0, 1 (gain) or 2 (amplification).

A level can come from the sample's own baseline and noise (the rule `levels`), from fixed
thresholds, or from integer copy numbers.
"""

import numpy as np

from streamhaar.method.calling.profiles import (
    ChromosomeRoles,
    segment_variances,
    shifts_from_expected,
)
from streamhaar.method.calling.settings import CALL_ERRORS, CALL_SCATTERS, CLEAR_SHIFT, Rule
from streamhaar.method.segment_filters import is_poorly_supported
from streamhaar_storage.array_types import FloatArray, IntArray, RecordArray

# A shift of less than this share of one copy's step is an artefact or a rare subclone, unless it
# exceeds `CLEAR_SHIFT`.
_MIN_SHARE_OF_A_COPY = 0.3

# A deep deletion has lost most of two copies, and an amplification has gained three. The step of
# one copy is uncertain, so the thresholds are kept within the range that other programs use.
_DEEP_DELETION_COPIES = 1.6
_AMPLIFICATION_COPIES = 3
_MIN_EXTREME_SHIFT = 0.7
_MAX_AMPLIFICATION_SHIFT = 1.2


def call_levels(
    samples: RecordArray,
    segments: RecordArray,
    profiles: RecordArray,
    expected_xy: FloatArray,
    roles: ChromosomeRoles,
    rule: Rule,
) -> IntArray:
    """Return the level of each segment of a block, by the rule `threshold` or else by `levels`."""
    is_centred = rule.by != "threshold" or rule.centre
    baselines = profiles["baseline"] if is_centred else np.zeros(len(profiles))
    shifts = shifts_from_expected(samples, segments, baselines, expected_xy, roles)
    if rule.by == "threshold":
        return _levels_from_thresholds(shifts, rule.thresholds)
    if roles.listed_bases:
        # Other programs make segments of single failed probes, which our methods clip.
        lists_everything = ~profiles["only_changes"].repeat(samples["segments"])
        shifts[lists_everything & is_poorly_supported(segments)] = 0
    variances = segment_variances(samples, segments, roles)
    return _levels_from_profiles(shifts, variances, profiles, samples["segments"])


def _levels_from_profiles(
    shifts: FloatArray, variances: FloatArray, profiles: RecordArray, counts: IntArray
) -> IntArray:
    """Return the levels of segments, of which each sample has `counts`."""
    one_copy = np.log2(1 + np.nan_to_num(profiles["copy_step"]))
    smallest = np.minimum(_MIN_SHARE_OF_A_COPY * one_copy, CLEAR_SHIFT).repeat(counts)
    scatter = (CALL_SCATTERS * profiles["scatter"]).repeat(counts)
    margin = np.maximum(np.sqrt(CALL_ERRORS**2 * variances + scatter**2), smallest) + 1e-9
    signs = (np.sign(shifts) * (np.abs(shifts) > margin)).astype(np.int8)

    # If no step could be estimated, the sample is taken to be pure.
    step = np.nan_to_num(profiles["copy_step"], nan=0.5)
    deep = np.log2(np.maximum(1 - _DEEP_DELETION_COPIES * step, 1e-9))
    deep = deep.clip(-2 * _MIN_EXTREME_SHIFT, -_MIN_EXTREME_SHIFT).repeat(counts)
    amplified = np.log2(1 + _AMPLIFICATION_COPIES * step)
    amplified = amplified.clip(_MIN_EXTREME_SHIFT, _MAX_AMPLIFICATION_SHIFT).repeat(counts)
    errors = np.sqrt(variances)
    is_extreme = (shifts + errors < deep) | (shifts - errors > amplified)
    return np.asarray(np.where(is_extreme, 2 * signs, signs), np.int8)


def _levels_from_thresholds(shifts: FloatArray, thresholds: tuple[float, ...]) -> IntArray:
    deep, loss, gain, amplified = thresholds
    conditions = [shifts <= deep, shifts <= loss, shifts > amplified, shifts > gain]
    return np.select(conditions, [-2, -1, 2, 1], 0).astype(np.int8)


def levels_from_copies(
    copies: FloatArray,
    fraction: FloatArray,
    baseline_copies: IntArray | int,
    normal_copies: IntArray,
) -> FloatArray:
    """Return the levels of segments with integer copy numbers. NaN where those are unknown.

    Level -2 is no copy, and level 2 is over twice the baseline's copies. A change in under half of
    the cells is at most a gain or a loss.

    Args:
        copies: The segments' copies.
        fraction: The share of the cells that have them.
        baseline_copies: The copies of an unchanged autosome.
        normal_copies: A normal cell's copies at each segment. Where that is 1, half the baseline's
            copies are unchanged, rounded either way.
    """
    half = np.clip(copies, np.maximum(baseline_copies // 2, 1), (baseline_copies + 1) // 2)
    unchanged = np.where(normal_copies == 1, half, baseline_copies)
    is_extreme = ((copies == 0) | (copies > 2 * unchanged)) & ~(fraction < 0.5)
    return np.asarray(np.sign(copies - unchanged) * np.where(is_extreme, 2, 1))
