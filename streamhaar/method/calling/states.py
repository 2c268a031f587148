"""The most probable copy-number state of each segment, in a tumour or in the germline.

Both use the likelihood in `likelihood`. A tumour's prior comes from its fitted karyotype class and
its own long segments. The germline has a purity of 1, and a prior that changes are rare.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.calling import parameters
from streamhaar.method.calling.likelihood import (
    MAX_LOG2,
    Observations,
    States,
    baf_likelihood,
    expected_ratios,
    focal_prior,
    mixture_copies,
    ratio_likelihood,
    state_table,
    tumour_copies,
    tumour_state_priors,
    with_subclones,
)
from streamhaar.method.calling.parameters import ErrorModel
from streamhaar.method.calling.purity import Fit
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray

# Subclones and mosaic changes are tried in steps of a tenth of the cells.
_STEPS = 10

_SEGMENTS_AT_ONCE = 500


class Assignment(NamedTuple):
    """The state of each segment.

    Attributes:
        copies: The total copies, in the cells that carry the change.
        minor: The copies of the minor allele. NaN if the alleles do not show them.
        fraction: The share of the tumour cells, or in the germline of all cells, with the change.
        probability: The posterior probability of the state.
    """

    copies: FloatArray
    minor: FloatArray
    fraction: FloatArray
    probability: FloatArray


def _likelihood(
    seen: Observations, states: States, fit: Fit, normal_copies: int, errors: ErrorModel
) -> FloatArray:
    """Return the likelihood of the log2 ratios, with the shape (segment, state)."""
    expected = expected_ratios(
        mixture_copies(states.copies, fit.purity, normal_copies),
        fit.purity * states.total_sd,
        mixture_copies(fit.baseline_copies, fit.purity) * normal_copies / 2,
        fit.baseline_mixture,
        fit.compression,
        errors,
    )
    variance = seen.variance + fit.waves**2
    return ratio_likelihood(seen.log2[:, None], variance[:, None], expected, errors)


def _allele_likelihood(
    seen: Observations, states: States, purity: float, normal_copies: int, errors: ErrorModel
) -> FloatArray:
    """Return the likelihood of the alleles. A man's X and Y have only one parent's allele."""
    if normal_copies == 1:
        return np.asarray(states.minor == 0, float)[None]
    if not seen.has_alleles:
        return np.ones((1, 1))
    return np.asarray(
        baf_likelihood(seen, states, np.array([purity], float), errors.faulty_snps)[0]
    )


def _length_factor(probes: FloatArray) -> FloatArray:
    """Return the factor, as a column, on the prior of a segment's being subclonal or mosaic."""
    return np.asarray(np.minimum(probes[:, None] / parameters.LONG_PROBES, 1) ** 2)


def _batches(count: int) -> list[IntArray]:
    return np.array_split(np.arange(count), count // _SEGMENTS_AT_ONCE + 1)


def _tumour_posterior(
    seen: Observations, fit: Fit, prior: FloatArray, normal_copies: int, genome_probes: float
) -> FloatArray:
    """Return each state's probability, with the shape (segment, state)."""
    states = state_table(_STEPS)
    errors = parameters.TUMOUR_ERRORS
    posterior = np.empty((len(seen.log2), len(prior)))
    for rows in _batches(len(seen.log2)):
        some = seen.take(rows)
        joint = prior * _likelihood(some, states, fit, normal_copies, errors)
        joint *= _allele_likelihood(some, states, fit.purity, normal_copies, errors)
        joint[:, ~states.is_clonal] *= _length_factor(some.probes)
        if normal_copies == 2:
            joint[:, states.copies < 1] *= focal_prior(some.probes / genome_probes)[:, None]
        posterior[rows] = joint / joint.sum(axis=1, keepdims=True)
    return posterior


def sample_state_prior(
    autosomes: Observations, fit: Fit, class_probabilities: FloatArray
) -> FloatArray:
    """Return a tumour's prior over the states: half its karyotype class's, and half its own.

    Its own is the posterior of its segments, weighted towards the long ones. States that they have
    are thereby more likely in the short segments, which say little for themselves.
    """
    states = state_table(_STEPS)
    class_prior = class_probabilities @ tumour_state_priors(_STEPS)
    posterior = _tumour_posterior(autosomes, fit, class_prior, 2, autosomes.probes.sum())
    own = np.sqrt(autosomes.probes) @ posterior[:, states.is_clonal]
    clonal = class_prior[states.is_clonal]
    return with_subclones(states, clonal / clonal.sum() + own / own.sum())


def assign_tumour_states(
    seen: Observations, fit: Fit, prior: FloatArray, normal_copies: int, genome_probes: float
) -> Assignment:
    """Assign states to segments of a tumour at which normal cells have 1 or 2 copies.

    Args:
        seen: The segments.
        fit: The sample's purity and ploidy.
        prior: From `sample_state_prior`.
        normal_copies: 1 on a man's X and Y, and otherwise 2.
        genome_probes: The number of the sample's autosomal probes.
    """
    states = state_table(_STEPS)
    if normal_copies == 1:
        # One parent's chromosome has half the baseline's copies, and may have changed from there.
        clonal = states.copies[states.is_clonal]
        steps_away = np.abs(clonal - fit.baseline_copies / 2)
        one_allele = parameters.FURTHER_GAIN**steps_away * (states.minor[states.is_clonal] == 0)
        prior = with_subclones(states, one_allele)
        prior[0] = prior[1] * one_allele[0] / one_allele[1]  # Tumours often lose Y altogether.
    posterior = _tumour_posterior(seen, fit, prior, normal_copies, genome_probes)
    return _most_probable(posterior, prior, seen, fit, normal_copies)


def germline_fit(compression: float, waves: float) -> Fit:
    """Return the fit that needs no fitting: a pure, diploid sample."""
    return Fit(1.0, 2.0, compression, baseline_copies=2, offset=0.0, waves=waves, probability=1.0)


def germline_copy_prior(copies: FloatArray, normal_copies: int) -> FloatArray:
    """Return the probability of each copy number, given that a germline segment has changed."""
    steps_away = np.maximum(np.abs(copies - normal_copies), 1)
    return np.asarray(0.5 * parameters.GERMLINE_FURTHER_COPY ** (steps_away - 1))


def _normal_row(states: States, normal_copies: int) -> int:
    is_normal = (states.major == 1) & (states.minor == normal_copies - 1)
    return int(np.flatnonzero(is_normal & states.is_clonal)[0])


def _germline_prior(
    probes: FloatArray, states: States, normal_copies: int, are_exons: bool
) -> FloatArray:
    """Return each state's prior odds against no change, with the shape (segment, state)."""
    normal_row = _normal_row(states, normal_copies)
    is_mosaic = ~states.is_clonal & ((states.first == normal_row) | (states.second == normal_row))
    whole = germline_copy_prior(states.copies, normal_copies) * states.is_clonal
    # Alleles apart, a copy-neutral state is the normal one, so it must be rare.
    whole[states.copies == normal_copies] *= parameters.GERMLINE_FURTHER_COPY
    mosaic = is_mosaic / (2 * (_STEPS - 1))

    length_factor = _length_factor(probes)
    probes = probes[:, None]
    if are_exons:
        # Half of all events take in one exon. In general, 1 / (n (n + 1)) take in n.
        changed: FloatArray = parameters.GERMLINE_EVENT_RATE / (probes * (probes + 1))
        changed += parameters.CHANGED_SEGMENT_PRIOR * length_factor
    else:
        is_long_enough = probes >= parameters.MIN_GERMLINE_PROBES
        changed = np.where(is_long_enough, parameters.CHANGED_SEGMENT_PRIOR, 0)
    mosaic_share = parameters.MOSAIC_SHARE * length_factor
    odds = changed * ((1 - mosaic_share) * whole + mosaic_share * mosaic)
    odds[:, normal_row] = 1
    return np.asarray(odds)


class GermlineCalls(NamedTuple):
    """Germline states, the log10 odds of any change against none, and the likeliest compression."""

    assignment: Assignment
    evidence: FloatArray
    compression_log_likelihood: FloatArray


def assign_germline_states(
    seen: Observations,
    compressions: FloatArray,
    compression_prior: FloatArray,
    waves: float,
    normal_copies: int,
    are_exons: bool,
) -> GermlineCalls:
    """Assign states to segments of a pure, diploid sample.

    The compression is summed out for each segment alone, so that no event can alter another's call.
    A segment is called if all its changed states together are more probable than no change, and
    only then is the best of them chosen. So it cannot be lost between a whole and a mosaic change.

    Args:
        seen: The segments. On a man's X and Y, their log2 ratios are measured from the level that
            one copy is expected at; elsewhere, from that of two.
        compressions: The compressions that the platform may have.
        compression_prior: Their probabilities.
        waves: The standard deviation of an unchanged segment's true level.
        normal_copies: 1 on a man's X and Y, and otherwise 2.
        are_exons: Whether the probes are bins of read depth with a known noise, of which a single
            one can be called.
    """
    states = state_table(_STEPS)
    errors = parameters.GERMLINE_ERRORS
    prior = _germline_prior(seen.probes, states, normal_copies, are_exons)
    normal_row = _normal_row(states, normal_copies)
    used = np.flatnonzero(prior.any(axis=0))
    some_states = States._make(column[used] for column in states)

    joint = np.zeros(prior.shape)
    by_compression = np.zeros((len(seen.log2), len(compressions)))
    for rows in _batches(len(seen.log2)):
        some = seen.take(rows)
        weights = prior[np.ix_(rows, used)] * _allele_likelihood(
            some, some_states, 1, normal_copies, errors
        )
        for column, compression in enumerate(compressions):
            fit = germline_fit(compression, waves)
            shifted = some._replace(log2=some.log2 + compression * np.log2(normal_copies / 2))
            terms = weights * _likelihood(shifted, some_states, fit, normal_copies, errors)
            joint[np.ix_(rows, used)] += compression_prior[column] * terms
            by_compression[rows, column] = terms.sum(axis=1)

    unchanged = joint[:, normal_row].copy()
    if not are_exons:
        # No panel of normals has removed the waves, so an unchanged segment may lie on a large one.
        normal = States._make(column[[_normal_row(states, 2)]] for column in states)
        on_wave = _likelihood(seen, normal, germline_fit(1, parameters.WAVES[-1]), 2, errors)
        if normal_copies == 2:
            on_wave *= _allele_likelihood(seen, normal, 1, 2, errors)
        unchanged += parameters.OUTLIER_PROBABILITY * on_wave[:, 0]
    joint[:, normal_row] = 0
    odds = joint.sum(axis=1) / unchanged
    is_changed = odds > 1
    joint[~is_changed] = 0
    joint[~is_changed, normal_row] = 1

    fit = germline_fit(float(compressions @ compression_prior), waves)
    shifted = seen._replace(log2=seen.log2 + fit.compression * np.log2(normal_copies / 2))
    background = np.arange(len(states.major)) == normal_row
    posterior = joint / joint.sum(axis=1, keepdims=True)
    assignment = _most_probable(posterior, background.astype(float), shifted, fit, normal_copies)
    evidence = np.log10(np.where(is_changed, odds, np.nan))
    return GermlineCalls(assignment, evidence, np.log(by_compression[is_changed]).sum(axis=0))


def _most_probable(
    posterior: FloatArray, prior: FloatArray, seen: Observations, fit: Fit, normal_copies: int
) -> Assignment:
    """Choose each segment's most probable state.

    The fractions of a subclone count as one state. Of its two clonal states, the one with the
    higher `prior` is taken for the background, and the other is reported. Without SNPs, the states
    with the same total copies count as one.
    """
    states = state_table(_STEPS)
    is_reversed = prior[states.second] > prior[states.first]
    event = np.where(is_reversed, states.first, states.second)
    background = np.where(is_reversed, states.second, states.first)
    fraction = np.where(is_reversed, 1 - states.fraction, states.fraction)

    lacks_snps = np.isnan(seen.baf_spread) & (normal_copies == 2)
    row = np.empty(len(posterior), np.int64)
    probability = np.empty(len(posterior))
    mean_fraction = np.empty(len(posterior))
    for is_member, label in ((lacks_snps, states.copies), (~lacks_snps, np.arange(len(prior)))):
        pairs = label[event] * len(prior) + label[background]
        _, examples, group = np.unique(pairs, return_index=True, return_inverse=True)
        membership = (group[:, None] == np.arange(len(examples))).astype(float)
        by_group = posterior[is_member] @ membership
        best = by_group.argmax(axis=1)
        row[is_member] = event[examples[best]]
        probability[is_member] = by_group.max(axis=1)
        fractions = np.where(label[event] == label[background], 1, fraction)
        weighted = (posterior[is_member] * fractions * membership.T[best]).sum(axis=1)
        mean_fraction[is_member] = weighted / probability[is_member]

    found = Assignment(states.copies[row], states.minor[row], mean_fraction.round(2), probability)
    _read_high_copies(found, seen, fit, normal_copies)
    found.minor[lacks_snps & (found.copies > 1)] = np.nan
    return found


def observed_mixture(seen: Observations, fit: Fit) -> FloatArray:
    """Return the copies in the mixture that each segment's log2 ratio implies."""
    ratio = np.exp2(np.minimum(seen.log2 / fit.compression, MAX_LOG2))
    return np.asarray(fit.baseline_mixture * ratio)


def _read_high_copies(found: Assignment, seen: Observations, fit: Fit, normal_copies: int) -> None:
    """Give amplifications that lie beyond the table the nearest integer copies, in place."""
    mixture = observed_mixture(seen, fit)
    copies = tumour_copies(mixture, fit.purity, normal_copies).round()
    is_high: BoolArray = (copies >= parameters.MAX_COPIES) & (found.copies > normal_copies)
    offset = np.sqrt(np.maximum(seen.baf_spread**2 - seen.baf_noise**2, 0))
    minor = np.nan_to_num(copies / 2 - offset * mixture / fit.purity).round()
    minor = np.clip(minor, 0, copies // 2) if normal_copies == 2 else np.zeros(len(copies))
    found.copies[is_high] = copies[is_high]
    found.minor[is_high] = minor[is_high]
    found.fraction[is_high] = 1
    found.probability[is_high] = 1
