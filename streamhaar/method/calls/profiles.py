"""Calling by levels or thresholds: a profile of each sample, then its segments' levels."""

from typing import NamedTuple

import numpy as np

from ..records import Array, record
from .baseline import Baseline, extents, find_baseline, variances, weighted_median
from .levels import Scale, find_scale, levels_by_threshold, levels_of
from .settings import Rule
from .sex import EVIDENCE

PROFILE = record(baseline="f8", scatter="f8", step="f8", evidence=EVIDENCE)

# The pseudoautosomal regions lie within these, in every human build.
_FIRST_SHARED, _LAST_SHARED = 3_200_000, 153_900_000
_SEX_SLACK = 0.04  # X and Y stray further than autosomes do


class Karyotype(NamedTuple):
    """For each chromosome, whether it is this."""

    autosome: Array  # and not left out
    x: Array
    y: Array
    shared: Array  # XY
    left_out: Array


def at_x_ends(segments: Array, genome: Karyotype) -> Array:
    """Whether each segment may be pseudoautosomal."""
    at_an_end = (segments["end"] <= _FIRST_SHARED) | (segments["start"] >= _LAST_SHARED)
    on_x = genome.x[segments["chrom"]]
    return np.asarray(on_x & at_an_end & (on_x & ~at_an_end).any())


def profile_of(segments: Array, noise: float, genome: Karyotype) -> tuple[object, ...]:
    """A row of `PROFILE`, for one sample."""
    means, variance, extent = segments["mean"], variances(segments, noise), extents(segments)
    chrom = segments["chrom"]
    used = genome.autosome[chrom] if genome.autosome[chrom].any() else ~genome.left_out[chrom]
    used &= np.abs(means) < 100
    baseline = find_baseline(means[used], variance[used], extent[used], noise)
    scale = find_scale(means[used], variance[used], extent[used], baseline)
    shifts, on_x, on_y = means - baseline.level, genome.x[chrom], genome.y[chrom]
    on_x &= ~at_x_ends(segments, genome)
    x, y = (weighted_median(shifts[on], extent[on]) for on in (on_x, on_y))
    scatter = np.sqrt(variance[on_y] * segments["probes"][on_y])
    y_noise = weighted_median(scatter, extent[on_y]) / noise if noise > 0 else 1.0
    is_usual = extent[used & (np.abs(shifts - x) < 0.1)].sum() > 0.1 * extent[used].sum()
    is_usual |= extent[used & (np.abs(shifts) > 0.2)].sum() > 0.35 * extent[used].sum()
    is_usual |= extent[on_x & (np.abs(shifts - x) > 0.2)].sum() > 0.3 * extent[on_x].sum()
    # Heterozygous sites on X show two parents' copies. Total LOH shows nothing either way.
    hets, x_hets = segments["hets"] * 1.0, np.nan
    if (
        hets[used].sum() > 0
        and (due := hets[used].sum() / extent[used].sum() * extent[on_x].sum()) >= 30
    ):
        is_open = (segments["baf"] > 0.95) & on_x
        x_hets = hets[on_x & ~is_open].sum() / due if hets[is_open].sum() < 0.1 * due else np.nan
    return *baseline, scale.step, (x, y, y_noise, is_usual, x_hets)


def shifts_from_usual(segments: Array, centre: float, expected: Array, genome: Karyotype) -> Array:
    """`expected` are the levels of the sample's X and Y."""
    chrom, (x, y) = segments["chrom"], expected
    shifts = segments["mean"] - centre
    # Aligners and arrays differ on whether X's shared ends show two copies, or as many as X.
    either = shifts.clip(min(x, 0), max(x, 0))
    usual = np.select(
        [at_x_ends(segments, genome), genome.x[chrom], genome.y[chrom]], [either, x, y]
    )
    return np.where(genome.left_out[chrom] | np.isnan(usual), 0, shifts - usual)


def sample_levels(
    segments: Array, noise: float, profile: np.void, expected: Array, genome: Karyotype, rule: Rule
) -> Array:
    centre = profile["baseline"] if rule.by != "threshold" or rule.centre else 0.0
    chrom, shifts = segments["chrom"], shifts_from_usual(segments, centre, expected, genome)
    if rule.by == "threshold":
        return levels_by_threshold(shifts, rule.thresholds)
    variance = variances(segments, noise) + _SEX_SLACK**2 * ~genome.autosome[chrom]
    scale = Scale(Baseline(profile["baseline"], profile["scatter"]), profile["step"])
    return levels_of(shifts, variance, scale)
