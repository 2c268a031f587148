"""Infer each sample's sex, and the log2 ratios at which its X and Y are expected.

The levels of X and Y depend on the sample's sex, and also on the reference that the ratios were
taken against: a woman, a man or a pool, on a platform with some compression. The reference is
shared by the cohort, so its posterior is learnt from all the samples, and each sample's sex is
inferred with the reference summed out.

A tumour may have gained or lost its X, or lost its Y. That is taken to be as likely as a change on
its autosomes, so X says little about the sex of a very aneuploid sample.
"""

from typing import Literal, NamedTuple

import numpy as np

from streamhaar.method.calling import parameters
from streamhaar.method.calling.purity import compression_prior, plausible_compressions
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray, RecordArray

UNKNOWN, FEMALE, MALE = 0, 1, 2
SEXES = np.array(["unknown", "female", "male"], object)

# What each sample shows of its sex.
SEX_EVIDENCE = np.dtype(
    [
        ("x", "f8"),  # the median level of X, from the baseline; NaN without probes
        ("y", "f8"),  # the same for Y
        ("y_is_scattered", "?"),  # whether Y's probes are over twice as noisy as the others
        ("y_depth", "f8"),  # from `y_depth`
        ("two_xs", "f8"),  # from `log_odds_of_two_xs`
        ("altered", "f8"),  # the share of the autosomes that is gained or lost
    ],
    align=True,
)

# The shares of men in the reference that are considered.
_MALE_SHARES = np.linspace(0, 1, 5)

# A Y with less than this share of X's depth has only misplaced reads.
_MISPLACED_DEPTH = 0.15
_MIN_Y_SITES = 10

# The probability that a Y which is present is scattered all the same.
_SCATTERED_Y = 0.1

_SAMPLES_AT_ONCE = 4096


class Platform(NamedTuple):
    """What is known of how the ratios were made.

    Attributes:
        is_sequenced: True for sequencing, False for an array, and None if the assay is unknown.
        reference: "two copies" if every chromosome is measured against two copies, as after
            `normalise`; "own" if each sample is measured against its matched normal.
        is_germline: Whether the samples are known not to be tumours.
    """

    is_sequenced: bool | None = None
    reference: Literal["unknown", "two copies", "own"] = "unknown"
    is_germline: bool = False


class SexCalls(NamedTuple):
    """The result for each sample.

    Attributes:
        sex: The stated sex, or else the inferred one.
        expected_x: The level of X if it has its normal copies.
        x_offset: The part of `expected_x` that is not the reference's, but the sample's own small
            shift of the whole of X, which is put down to the assay.
        expected_y: The level of Y with its normal copies. NaN unless the sample is male.
        has_two_xs: Whether a man's X is heterozygous, as in XXY.
        contradicts_stated: Whether the data are strongly against the stated sex.
        may_have_three_xs: Whether a woman's X could as well be three copies against a female
            reference as two against a male one.
    """

    sex: IntArray
    expected_x: FloatArray
    x_offset: FloatArray
    expected_y: FloatArray
    has_two_xs: BoolArray
    contradicts_stated: BoolArray
    may_have_three_xs: BoolArray


class _References(NamedTuple):
    """The possible references, with one array for each property."""

    step: FloatArray  # the log2 ratio of two copies to one
    female_x: FloatArray
    male_x: FloatArray
    male_share: FloatArray
    prior: FloatArray


def log_odds_of_two_xs(heterozygous: FloatArray, at_autosomal_rate: FloatArray) -> FloatArray:
    """Return the log odds that X is from both parents, from its count of heterozygous SNPs.

    The count is negative binomial, because one paralogue can give a man several at once.
    """

    def log_likelihood(rate: float, shape: int) -> FloatArray:
        mean = rate * at_autosomal_rate + 1
        ways = (shape - 1) * np.log(heterozygous + 1)
        hits = heterozygous * np.log(mean / (mean + shape))
        return np.asarray(ways + hits - shape * np.log1p(mean / shape))

    female = log_likelihood(parameters.FEMALE_X_HETEROZYGOSITY, 2)
    male = log_likelihood(parameters.MALE_X_HETEROZYGOSITY, 1)
    return np.where(at_autosomal_rate > 0, female - male, 0)


def y_depth(on_x: FloatArray, on_y: FloatArray) -> int:
    """Compare the read depth at SNPs: 1 if Y is present, -1 if absent, and 0 if it is unclear."""
    on_x = on_x[on_x > 0]
    on_y = on_y[on_y > 0]
    if not (len(on_x) and len(on_y)):
        return 0
    # Many sites are off target, so the deepest tenth are compared.
    deep_x, deep_y = (np.quantile(depth, 0.9) for depth in (on_x, on_y))
    if deep_y < _MISPLACED_DEPTH * deep_x:
        return -1
    return int(len(on_y) >= _MIN_Y_SITES)


def _references(platform: Platform) -> _References:
    one: FloatArray = np.ones(1)
    if platform.reference == "own":
        return _References(one, 0 * one, 0 * one, one, one)
    if platform.reference == "two copies":
        return _References(one, 0 * one, -one, 0 * one, one)

    steps = step_prior = one
    if not platform.is_sequenced:
        steps, step_prior = plausible_compressions(compression_prior(platform.is_sequenced))
    # SNP arrays are measured against a pool. Other assays mostly use one person, or one sex.
    pool_prior = parameters.RARE_PRIOR if platform.is_sequenced else 1 / len(_MALE_SHARES)
    share_prior = np.where(_MALE_SHARES % 1 == 0, 1, pool_prior)
    step, male_share = (axis.ravel() for axis in np.meshgrid(steps, _MALE_SHARES, indexing="ij"))
    female_x = -step * np.log2(1 - male_share / 2)
    prior = np.outer(step_prior, share_prior / share_prior.sum()).ravel()
    shared = _References(step, female_x, female_x - step, male_share, prior)

    # Some pipelines measure each sample against its own sex, which puts every X at 0.
    zeros = np.zeros(len(steps))
    matched = _References(steps, zeros, zeros, zeros + 1, parameters.SEX_MATCHED_PRIOR * step_prior)
    return _References._make(map(np.concatenate, zip(shared, matched, strict=True)))


def _normal(value: FloatArray, mean: FloatArray | float, sd: FloatArray | float) -> FloatArray:
    return np.asarray(np.exp(-0.5 * ((value - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi)))


def _x_likelihood(
    shift: FloatArray, changed: FloatArray, whole_changes: list[FloatArray], step: FloatArray
) -> FloatArray:
    """Return the density of X's shift from its expected level.

    With the probability `changed`, X has changed: half the time by a whole copy in every cell, and
    otherwise in only some of the cells.
    """
    error = parameters.X_LEVEL_ERROR
    whole = np.mean([_normal(shift, change, error) for change in whole_changes], axis=0)
    partial = _normal(shift, np.mean(whole_changes, axis=0) / 2, step / 2)
    density = (1 - changed) * _normal(shift, 0, error) + changed * (whole + partial) / 2
    return np.where(np.isnan(shift), 1, density + parameters.RARE_PRIOR * changed)


def _y_likelihoods(evidence: RecordArray, references: _References) -> tuple[FloatArray, FloatArray]:
    """Return the densities of Y's level if Y is present, and if it is absent."""
    y = evidence["y"][:, None]
    step = references.step
    error = 2 * parameters.X_LEVEL_ERROR

    # Against men, Y lies at 0. A reference with women in it may put Y anywhere from one copy up.
    against_men = _normal(y, 0, error)
    raised = _normal(y, 2, 2) * (y > -step)
    anywhere = (against_men + _normal(y, -step, error) + raised) / 3
    present = np.where(references.male_share == 1, against_men, anywhere)

    # An absent Y may lie anywhere in the few log2 units below the threshold.
    above_threshold = (y - parameters.ABSENT_Y_LEVEL * step) / parameters.X_LEVEL_ERROR
    absent = (1 - np.tanh(above_threshold)) / 2 * _normal(np.zeros(1), 0, 2)

    # Against a woman, a woman's Y is noise over noise, which is near 0 but scattered.
    is_scattered = evidence["y_is_scattered"][:, None]
    noise_over_noise = _normal(y, 0, 2 * error) * (references.male_share == 0)
    absent = absent + is_scattered * noise_over_noise
    present = np.where(is_scattered & (y < step), _SCATTERED_Y * present, present)

    # Reads at SNPs show directly whether Y is there.
    depth = evidence["y_depth"][:, None]
    present = np.select([depth > 0, depth < 0, np.isnan(y)], [1, 0, 1], present)
    absent = np.select([depth > 0, depth < 0, np.isnan(y)], [0, 1, 1], absent)
    return present, absent


def _karyotype_likelihoods(
    evidence: RecordArray, references: _References, platform: Platform
) -> FloatArray:
    """Return the likelihoods of XX, XY and XXY times their priors: (3, sample, reference)."""
    altered = 0 * evidence["altered"] if platform.is_germline else evidence["altered"]
    changed = np.minimum(parameters.X_CHANGE_PRIOR + altered, 1)[:, None]
    x = evidence["x"][:, None]
    step = references.step
    two_xs = _x_likelihood(x - references.female_x, changed, [-step, step * np.log2(3 / 2)], step)
    one_x = _x_likelihood(x - references.male_x, changed, [step], step)  # A man keeps his only X.
    # Against a reference of the sample's own sex, X shows only what the tumour has done.
    one_x = np.where(references.male_x == references.female_x, two_xs, one_x)

    # The share of the SNPs' evidence that is for two X chromosomes.
    heterozygous = (1 + np.tanh(evidence["two_xs"][:, None] / 2)) / 2
    two_xs *= heterozygous + parameters.RARE_PRIOR**2
    one_x *= 1 - heterozygous + parameters.RARE_PRIOR**2

    present, absent = _y_likelihoods(evidence, references)
    male_y = (1 - changed / 2) * present + changed / 2 * absent
    # Probes that also bind to X can make a woman's Y look present.
    is_certain = platform.is_germline | (evidence["y_depth"][:, None] > 0)
    false_y = np.where(is_certain, parameters.RARE_PRIOR**2, parameters.OUTLIER_PROBABILITY)
    female_y = absent + false_y * present
    likelihoods = [two_xs * female_y, one_x * male_y, parameters.RARE_PRIOR * two_xs * male_y]
    return np.array(likelihoods) + parameters.RARE_PRIOR**4


def infer_sex(evidence: RecordArray, stated: IntArray, platform: Platform) -> SexCalls:
    """Infer the sex of all the samples of a cohort.

    Args:
        evidence: A `SEX_EVIDENCE` record for each sample.
        stated: The sex that the user gave for each sample, or `UNKNOWN`. It is always used.
        platform: What is known of the assay and the reference.
    """
    references = _references(platform)
    batches = np.array_split(np.arange(len(evidence)), len(evidence) // _SAMPLES_AT_ONCE + 1)

    def log_likelihoods(rows: IntArray, sex: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the karyotypes' likelihoods, and each reference's log-likelihood given `sex`."""
        karyotypes = _karyotype_likelihoods(evidence[rows], references, platform)
        female, male = karyotypes[0], karyotypes[1:].sum(axis=0)
        given = sex[rows, None]
        either = np.select([given == FEMALE, given == MALE], [female, male], female + male)
        # Whole numbers add up exactly, so the order of the samples cannot matter.
        return karyotypes, np.round(np.log(either) * 2**20) / 2**20

    log_posterior = sum(log_likelihoods(rows, stated)[1].sum(axis=0) for rows in batches)
    probabilities = np.empty((3, len(evidence)))
    for rows in batches:
        karyotypes, own = log_likelihoods(rows, stated)
        # Each sample is judged by what the other samples say about the reference.
        others = log_posterior - own + np.log(references.prior)
        joint = (karyotypes * np.exp(others - others.max(axis=1, keepdims=True))).sum(axis=2)
        probabilities[:, rows] = joint / joint.sum(axis=0)

    female = probabilities[0]
    confident = parameters.CONFIDENCE
    inferred = np.select([female >= confident, 1 - female >= confident], [FEMALE, MALE], UNKNOWN)
    sex = np.where(stated == UNKNOWN, inferred, stated)
    for_stated = np.select([stated == FEMALE, stated == MALE], [female, 1 - female], 1)

    log_posterior = sum(log_likelihoods(rows, sex)[1].sum(axis=0) for rows in batches)
    log_posterior = log_posterior + np.log(references.prior)
    reference = _References(*(values[log_posterior.argmax()] for values in references))
    expected_x, expected_y = _expected_levels(evidence, sex, reference, platform)

    # The odds of a female reference, which would make a raised X a third copy.
    female_reference = np.logaddexp.reduce(log_posterior[references.male_share == 0], initial=-1e30)
    is_plausible = female_reference - np.logaddexp.reduce(log_posterior) > np.log(
        parameters.CONFLICT_PROBABILITY
    )
    is_raised = expected_x > 2 * parameters.X_LEVEL_ERROR
    return SexCalls(
        sex=sex,
        expected_x=expected_x,
        x_offset=expected_x - np.where(sex == MALE, reference.male_x, reference.female_x),
        expected_y=expected_y,
        has_two_xs=(sex == MALE) & (evidence["two_xs"] > -np.log(parameters.OUTLIER_PROBABILITY)),
        contradicts_stated=for_stated < parameters.CONFLICT_PROBABILITY,
        may_have_three_xs=(sex == FEMALE) & is_raised & is_plausible,
    )


def _expected_levels(
    evidence: RecordArray, sex: IntArray, reference: _References, platform: Platform
) -> tuple[FloatArray, FloatArray]:
    """Return the levels of each sample's X and Y with their normal copies, given one reference."""
    x = evidence["x"]
    y = evidence["y"]

    def own_if_close(levels: FloatArray, expected: FloatArray | float) -> FloatArray:
        """A small shift of a whole sex chromosome is put down to the assay."""
        is_close = np.abs(levels - expected) <= 2 * parameters.X_LEVEL_ERROR
        return np.where(is_close, levels, expected)

    expected_x = own_if_close(x, np.where(sex == MALE, reference.male_x, reference.female_x))
    if platform.reference != "own":
        # If the sex is unknown, changes within X can still be called against its own level.
        own_level = np.nan_to_num(x).clip(-reference.step - 1, 1)
        expected_x = np.where(sex == UNKNOWN, own_level, expected_x)

    male_y = reference.male_x
    with_y = y[(sex == MALE) & (y > parameters.ABSENT_Y_LEVEL * reference.step)]
    if platform.reference == "unknown" and len(with_y):
        male_y = np.median(with_y)
    return expected_x, np.where(sex == MALE, own_if_close(y, male_y), np.nan)
