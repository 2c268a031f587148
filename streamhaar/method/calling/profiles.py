"""Summarise each sample from its segments: its baseline, and what X and Y say about its sex.

Both `levels` and the copy-number model start from these profiles. The functions take a block of
samples: their rows of the result's table of samples, and all their segments in the same order.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.allelic.pair_checks import MISMATCHED
from streamhaar.method.calling import parameters
from streamhaar.method.calling.settings import CLEAR_SHIFT, NO_COPY_LOG2
from streamhaar.method.calling.sex import SEX_EVIDENCE, log_odds_of_two_xs
from streamhaar_storage.array_types import AnyArray, BoolArray, FloatArray, IntArray, RecordArray

PROFILE = np.dtype(
    [
        ("baseline", "f8"),
        ("scatter", "f8"),  # of unchanged segments' true means about the baseline
        ("copy_step", "f8"),  # in the linear ratio; NaN if too little has changed
        ("alternative", "f8"),  # the distance to a level as common as the baseline, or NaN
        ("only_changes", "?"),  # whether imported segments leave out the unchanged genome
        ("needs_build", "?"),  # whether part of X stands out that only some builds share with Y
        ("sex_evidence", SEX_EVIDENCE),
    ],
    align=True,
)

# An undoubled tumour keeps at least this share of its genome at two copies.
DOMINANT_SHARE = 0.37

# A larger mean is a code for a missing value, or an overflow.
_MAX_MEAN = 100

# The bases that a lone gene of a targeted panel stands for: about a chromosome arm.
_BASES_AROUND_A_GENE = 100e6

# From this many probes, a segment's own standard error is trusted over the sample's noise.
_MIN_PROBES_FOR_OWN_ERROR = 10

# Without a normal, a BAF mode above this may be only the noisy homozygous SNPs of a man's X.
_HOMOZYGOUS_BAF = 0.96

# Imported segments list only changes if they leave out a quarter of the genome, and under a quarter
# of what they cover lies near 0.
_LISTED_SHARE = 0.25


class ChromosomeRoles(NamedTuple):
    """What each chromosome of a cohort is, with a Boolean array for each role.

    Attributes:
        autosome: The autosomes that are not left out.
        x: X.
        y: Y.
        left_out: Those that are never called: excluded ones, unplaced contigs and mitochondria.
        pseudoautosomal: For each genome build that the data may be on, the (start, end) of the
            regions of X that are shared with Y.
        listed_bases: For imported segments, the autosomal bases that a complete list would cover.
            Otherwise 0.
        is_panel: Whether the probes are those of a targeted gene panel.
    """

    autosome: BoolArray
    x: BoolArray
    y: BoolArray
    left_out: BoolArray
    pseudoautosomal: tuple[IntArray, ...] = ()
    listed_bases: float = 0
    is_panel: bool = False


class _Subset:
    """Some of a block's segments, grouped by sample."""

    def __init__(self, samples: RecordArray, is_member: BoolArray) -> None:
        self.rows = np.flatnonzero(is_member)
        self.bounds = np.searchsorted(self.rows, np.append(0, samples["segments"].cumsum()))

    def spread(self, by_sample: AnyArray) -> AnyArray:
        """Repeat a value of each sample for each of its segments in the subset."""
        return np.repeat(by_sample, np.diff(self.bounds))

    def sums(self, values: AnyArray) -> FloatArray:
        """Sum values of the subset's segments by sample."""
        sums = np.zeros(len(self.bounds) - 1)
        has_any = np.diff(self.bounds) > 0
        sums[has_any] = np.add.reduceat(values, self.bounds[:-1][has_any], dtype=float)
        return sums

    def medians(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        """Return each sample's weighted median. The arguments cover the whole block."""
        from streamhaar.method.calling.baseline import weighted_medians  # numba loads on first use

        return weighted_medians(values[self.rows], weights[self.rows], self.bounds)


def segment_variances(
    samples: RecordArray,
    segments: RecordArray,
    roles: ChromosomeRoles | None = None,
    ratios: FloatArray | None = None,
) -> FloatArray:
    """Return the variance of each segment's mean.

    Args:
        samples: The block's samples.
        segments: Their segments.
        roles: If given, segments outside the autosomes get an extra error.
        ratios: The segments' linear ratios. If given, the variances are on the square-root scale.
    """
    probes = segments["probes"]
    from_noise = np.repeat(np.nan_to_num(samples["noise"]) ** 2, samples["segments"]) / probes
    own = np.fmax(segments["se"] ** 2, 0)
    if ratios is not None:
        own *= ratios
    else:
        # The logarithm of almost no signal is wild, which says nothing about the deletion.
        own[(segments["mean"] < NO_COPY_LOG2) & (probes > 1)] = 0
    is_trusted = (probes >= _MIN_PROBES_FOR_OWN_ERROR) & (own > 0)
    variances = np.where(is_trusted, own, np.maximum(own, from_noise))
    if roles is not None:
        variances += parameters.SEX_CHROMOSOME_ERROR**2 * ~roles.autosome[segments["chrom"]]
    return np.asarray(variances)


def _segment_weights(segments: RecordArray, is_panel: bool) -> FloatArray:
    """Return the geometric mean of each segment's probes and bases.

    By probes alone, one densely tiled gene would outweigh a genome. By bases alone, a segment
    across a centromere would count for too much.
    """
    bases = segments["end"] - segments["start"] + (_BASES_AROUND_A_GENE if is_panel else 0)
    return np.asarray(np.sqrt(segments["probes"] * bases))


def _pseudoautosomal_shares(on_x: RecordArray, roles: ChromosomeRoles) -> FloatArray:
    """Return the share of each segment of X that is pseudoautosomal: (build, segment)."""
    start = on_x["start"][:, None]
    end = on_x["end"][:, None]
    overlaps = []
    for regions in roles.pseudoautosomal or [np.empty((0, 2))]:
        overlap = np.minimum(end, regions[:, 1]) - np.maximum(start, regions[:, 0])
        overlaps.append(overlap.clip(0).sum(axis=1))
    return np.asarray(overlaps / (end - start)[:, 0])


def is_pseudoautosomal(segments: RecordArray, roles: ChromosomeRoles) -> BoolArray:
    """Return whether each segment is mostly pseudoautosomal, in most of the possible builds."""
    result: BoolArray = roles.x[segments["chrom"]]
    result[result] = (_pseudoautosomal_shares(segments[result], roles) > 0.5).mean(axis=0) > 0.5
    return result


def is_x_specific(segments: RecordArray, roles: ChromosomeRoles) -> BoolArray:
    """Return whether each segment is on X, outside the regions that X shares with Y."""
    return np.asarray(roles.x[segments["chrom"]] & ~is_pseudoautosomal(segments, roles))


def profile_samples(
    samples: RecordArray,
    segments: RecordArray,
    roles: ChromosomeRoles,
    has_normal: bool,
    dominant_share: float = DOMINANT_SHARE,
) -> RecordArray:
    """Return a `PROFILE` record for each sample of a block.

    Args:
        samples: The block's samples.
        segments: Their segments.
        roles: What each chromosome is.
        has_normal: Whether a matched normal gave the genotypes of the SNPs.
        dominant_share: A level that covers more than this share of the genome is the baseline.
    """
    from streamhaar.method.calling import baseline  # numba loads on first use

    chrom = segments["chrom"]
    means = segments["mean"].copy()
    variances = segment_variances(samples, segments)
    weights = _segment_weights(segments, roles.is_panel)

    # A sample without autosomes takes its baseline from whatever it has.
    is_used = roles.autosome[chrom]
    lacks_autosomes = np.diff(_Subset(samples, is_used).bounds) == 0
    is_used |= lacks_autosomes.repeat(samples["segments"]) & ~roles.left_out[chrom]
    used = _Subset(samples, is_used & (np.abs(means) < _MAX_MEAN))

    profiles = np.zeros(len(samples), PROFILE)
    if roles.listed_bases:
        bases = (segments["end"] - segments["start"])[used.rows]
        covered = used.sums(bases)
        near_zero = used.sums(bases * (np.abs(means[used.rows]) < CLEAR_SHIFT / 2))
        is_partial = covered < (1 - _LISTED_SHARE) * roles.listed_bases
        profiles["only_changes"] = is_partial & (near_zero <= _LISTED_SHARE * covered)

    found = baseline.estimate_baselines(
        means[used.rows],
        variances[used.rows],
        weights[used.rows],
        used.bounds,
        np.nan_to_num(samples["noise"]),
        profiles["only_changes"].copy(),
        # A panel's genes are chosen because they change, so their mean is not the ploidy.
        0.0 if roles.is_panel else dominant_share,
    )
    profiles["baseline"] = found[baseline.BASELINE]
    profiles["scatter"] = found[baseline.SCATTER]
    profiles["copy_step"] = found[baseline.COPY_STEP]
    profiles["alternative"] = found[baseline.ALTERNATIVE]

    shifts = means - profiles["baseline"].repeat(samples["segments"])
    # A deletion of both copies, or of a man's one, says nothing about the sex.
    on_x = _Subset(samples, is_x_specific(segments, roles) & (shifts > NO_COPY_LOG2))
    on_y = _Subset(samples, roles.y[chrom])

    evidence = profiles["sex_evidence"]
    evidence["x"] = on_x.medians(shifts, weights)
    evidence["y"] = on_y.medians(shifts, weights)
    y_noise = on_y.medians(np.sqrt(variances * segments["probes"]), weights)
    evidence["y_is_scattered"] = (y_noise > 2 * samples["noise"]) & (samples["noise"] > 0)
    evidence["y_depth"] = samples["y_depth"]
    altered = used.sums((weights * (np.abs(shifts) > CLEAR_SHIFT))[used.rows])
    evidence["altered"] = altered / np.maximum(used.sums(weights[used.rows]), 1)
    if np.any(segments["hets"]):
        has_genotypes = has_normal & (samples["pair"] != MISMATCHED)
        evidence["two_xs"] = _two_xs(samples, segments, used, on_x, has_genotypes)
        # Without genotypes, a woman's X can lack heterozygous SNPs because the tumour has LOH.
        loh_odds = np.log((parameters.X_CHANGE_PRIOR + evidence["altered"]) / 2)
        evidence["two_xs"] = np.maximum(
            evidence["two_xs"], np.where(has_genotypes, -np.inf, loh_odds)
        )
    for name in ("x", "y"):
        evidence[name][profiles["only_changes"]] = np.nan

    all_x = _Subset(samples, roles.x[chrom])
    is_shared = _pseudoautosomal_shares(segments[all_x.rows], roles) > 0.5
    is_disputed = is_shared.any(axis=0) & ~is_shared.all(axis=0)
    stands_out = np.abs(shifts[all_x.rows] - all_x.spread(evidence["x"])) > CLEAR_SHIFT
    profiles["needs_build"] = all_x.sums(is_disputed & stands_out) > 0
    return profiles


def _two_xs(
    samples: RecordArray,
    segments: RecordArray,
    autosomes: _Subset,
    on_x: _Subset,
    has_genotypes: BoolArray,
) -> FloatArray:
    """Return the log odds that X is from both parents, by its rate of heterozygous SNPs."""
    is_homozygous = segments["baf"] > _HOMOZYGOUS_BAF
    is_homozygous &= ~has_genotypes.repeat(samples["segments"])
    hets = segments["hets"] * ~is_homozygous
    probes = segments["probes"]
    autosomal_probes = autosomes.sums((probes * ~is_homozygous)[autosomes.rows])
    rate = autosomes.sums(hets[autosomes.rows]) / np.maximum(autosomal_probes, 1)
    return log_odds_of_two_xs(on_x.sums(hets[on_x.rows]), rate * on_x.sums(probes[on_x.rows]))


def shifts_from_expected(
    samples: RecordArray,
    segments: RecordArray,
    baselines: FloatArray,
    expected_xy: FloatArray,
    roles: ChromosomeRoles,
) -> FloatArray:
    """Return how far each segment's mean lies from where it would be without a change.

    It is 0 where nothing can be expected, as on a woman's Y.

    Args:
        samples: The block's samples.
        segments: Their segments.
        baselines: The level of each sample's unchanged autosomes.
        expected_xy: The levels of each sample's X and Y, from its baseline: (sample, 2).
        roles: What each chromosome is.
    """
    chrom = segments["chrom"]
    expected_x, expected_y = expected_xy.T
    shifts: FloatArray = segments["mean"] - baselines.repeat(samples["segments"])
    on_x = _Subset(samples, roles.x[chrom])
    on_y = _Subset(samples, roles.y[chrom])

    # The pseudoautosomal regions show two copies, unless an aligner has split their reads between
    # X and Y. They then lie at X's level, and hardly any part of them lies at the baseline.
    x_segments = segments[on_x.rows]
    shared_share = _pseudoautosomal_shares(x_segments, roles).mean(axis=0)
    shared_bases = shared_share * (x_segments["end"] - x_segments["start"])
    is_at_baseline = np.abs(shifts[on_x.rows]) < CLEAR_SHIFT
    shows_two_copies = on_x.sums(shared_bases * is_at_baseline) > 0.1 * on_x.sums(shared_bases)
    is_like_autosome = on_x.spread(shows_two_copies) & is_pseudoautosomal(x_segments, roles)

    x_levels = np.where(is_like_autosome, 0, on_x.spread(expected_x))
    for rows, levels in ((on_x.rows, x_levels), (on_y.rows, on_y.spread(expected_y))):
        shifts[rows] = np.where(np.isnan(levels), 0, shifts[rows] - levels)
    shifts[roles.left_out[chrom]] = 0
    return shifts
