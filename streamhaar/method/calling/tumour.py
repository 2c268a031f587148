"""One sample's purity, ploidy and copies, from its segments alone."""

from typing import NamedTuple

import numpy as np

from streamhaar.method.calling.germline.calling import whole_copies
from streamhaar.method.calling.germline.model import FEWEST_FOR_MOSAIC, usual_copies
from streamhaar.method.calling.lattice import PRIORS, STATES
from streamhaar.method.calling.levels import levels_of_copies
from streamhaar.method.calling.profiles import Karyotype, at_x_ends, shifts_from_usual, variances_in
from streamhaar.method.calling.purity import (
    PURITIES,
    WAVES,
    Observed,
    Search,
    Solution,
    observed_of,
)
from streamhaar.method.calling.qc.copies import (
    CLOSE,
    LITTLE,
    LITTLE_IN_DEPTH,
    doubt_of_fit,
    doubt_of_germline,
    doubt_of_sample,
)
from streamhaar.method.calling.qc.germline import doubt_of_depth
from streamhaar.method.calling.sex import FEMALE, MALE, SURE, UNKNOWN
from streamhaar.method.calling.states import (
    copies_of,
    evidence_of,
    germline_fit,
    is_below_reach,
    learnt_prior,
)
from streamhaar.method.records import Array

_FEWEST_PROBES = 3  # in the germline, where fewer are failures, unless each one's noise is known
# The log-likelihood by which a tumour beats waves alone. Normals' waves often reach the first.
_BARELY, _CLEARLY = 2.0, 5.0
_GERMLINE = np.where((STATES == 1).all(axis=1), 1, PRIORS[1] / 100)


class Sample(NamedTuple):
    segments: Array
    row: np.void  # what segmenting measured
    profile: np.void
    expected: Array  # the levels of its X and Y
    sex: int


class Known(NamedTuple):
    purity: float | None
    ploidy: float | None
    germline: bool
    is_counted: bool
    bin_noise: bool = False  # the segments are the method `germline`'s
    reference: int | None = None  # the samples that its noise was learnt from


class Called(NamedTuple):
    copies: Array  # (segment, 4): copies, major, minor and fraction
    levels: Array  # NaN where the copies are unknown
    facts: dict[str, float | str]
    evidence: Array | None = None  # of germline calls


def seen_in(sample: Sample, genome: Karyotype) -> tuple[Observed, Observed]:
    """All its segments, and those of the autosomes."""
    segments, chrom = sample.segments, sample.segments["chrom"]
    block, centre = (np.array([sample.row]), segments), np.array([sample.profile["baseline"]])
    shifts = shifts_from_usual(*block, centre, sample.expected[None], genome)
    observed = observed_of(segments, shifts, variances_in(*block, genome))
    used = genome.autosome[chrom] & (np.abs(shifts) < 100)
    return observed, observed.only(used)


def call_sample(sample: Sample, genome: Karyotype, known: Known) -> Called:
    segments, chrom = sample.segments, sample.segments["chrom"]
    if known.germline and known.bin_noise and sample.sex == UNKNOWN:
        sample = _by_its_x(sample, genome)
    observed, autosomal = seen_in(sample, genome)
    solutions, note = _solutions(autosomal, known, sample.profile)
    facts: dict[str, float | str] = dict.fromkeys(
        ("purity", "ploidy", "compression", "loh"), np.nan
    )
    facts |= {
        "alternatives": "",
        "note": note,
        "doubt": doubt_of_sample(sample.row, known.is_counted),
        "two_copies": np.nan,
    }
    if not solutions:
        return Called(np.full((len(chrom), 4), np.nan), np.full(len(chrom), np.nan), facts)
    fit = solutions[0]
    observed, autosomal = observed.under(fit), autosomal.under(fit)
    base = max(round(2 + (2 * 2 ** (-fit.offset / fit.compression) - 2) / fit.purity), 1)

    sexed = (genome.x[chrom] & ~at_x_ends(segments, genome)) | genome.y[chrom]
    normal = np.where(sexed, {MALE: 1, FEMALE: 2 * genome.x[chrom]}.get(sample.sex, 0), 2)
    normal[genome.left_out[chrom]] = 0
    is_single = normal == 1
    observed = observed._replace(log2=observed.log2 - fit.compression * is_single)
    if sample.profile["evidence"]["two_xs"] > SURE:  # in a man, that is XXY
        normal[is_single & genome.x[chrom]] = 2
    prior = _GERMLINE if known.germline else learnt_prior(autosomal, fit)
    if known.germline:
        found, evidence = _in_the_germline(sample, observed, normal, fit, genome, known)
    else:
        found, evidence = copies_of(observed, normal, fit, base, prior), None

    copies, _, minor, fraction = found.T
    levels = levels_of_copies(copies, fraction, base, np.where(is_single, 1, normal))
    bases = (segments["end"] - segments["start"]) * genome.autosome[chrom]
    if not autosomal.has_sites:  # at a low purity, one pile-up would pass for hundreds of copies
        bases[genome.autosome[chrom]] *= observed.only(genome.autosome[chrom]).is_broad
    mean = np.where(fraction < 1, _mean_copies(observed.log2, fit), copies)
    facts["purity"], facts["compression"] = fit.purity, fit.compression
    facts["ploidy"] = known.ploidy or float(np.nansum(mean * bases) / bases.sum())
    if (told := (bases * np.isfinite(minor)).sum()) > bases.sum() / 2:
        facts["loh"] = float(bases[(minor == 0) & (copies > 0) & (fraction >= 0.5)].sum() / told)
    rivals = [one for one in solutions[1:4] if one.cost < fit.cost + 3 * CLOSE]
    facts["alternatives"] = "; ".join(
        f"purity {o.purity:.2f}, ploidy {o.ploidy:.2f}" for o in rivals
    )
    used, facts["two_copies"] = (
        genome.autosome[chrom],
        float(sample.profile["baseline"] + fit.offset),
    )
    answer = observed.only(used), found[used]
    facts["doubt"] = facts["doubt"] or (
        doubt_of_germline(*answer)
        if known.germline
        else doubt_of_fit(segments[used], *answer, solutions, prior, known.purity is None)
    )
    if known.germline and known.bin_noise:
        is_changed = np.abs(levels) > 0
        facts["doubt"] = facts["doubt"] or doubt_of_depth(sample.row, is_changed, known.reference)
    if not (known.germline or autosomal.has_sites):
        is_untold = is_below_reach(observed, normal, fit) & (copies > 0)
        found[is_untold] = levels[is_untold] = np.nan
    return Called(found, levels, facts, evidence)


def _by_its_x(sample: Sample, genome: Karyotype) -> Sample:
    """A panel without Y may leave the sex open, though X lies plainly at one copy or two."""
    on_x = sample.segments[genome.x[sample.segments["chrom"]]]
    if not len(on_x) or genome.y[sample.segments["chrom"]].any():
        return sample
    usual, offset = usual_copies(on_x["mean"] - sample.profile["baseline"], on_x["probes"])
    if not usual or offset is None:
        return sample
    expected = np.array([np.log2(usual / 2) + offset, np.nan])
    return sample._replace(sex=MALE if usual == 1 else FEMALE, expected=expected)


def _in_the_germline(
    sample: Sample, seen: Observed, normal: Array, fit: Solution, genome: Karyotype, known: Known
) -> tuple[Array, Array]:
    """As for `copies_of`, and the evidence for each change."""
    segments = sample.segments
    if known.bin_noise:
        shifts = seen.log2 + (normal == 1)
        found, evidence = whole_copies(segments, shifts, normal, sample.profile["scatter"])
    else:
        found = copies_of(seen, normal, fit, 2, _GERMLINE)
        fewest = np.where(found[:, 3] < 1, FEWEST_FOR_MOSAIC, _FEWEST_PROBES)
        doubted = (segments["probes"] < fewest) & (normal > 0)
        # A mosaic change on an autosome splits the bands; a wave does not.
        doubted |= (found[:, 3] < 1) & genome.autosome[segments["chrom"]] & ~seen.is_imbalanced
        found[doubted] = np.where(normal[doubted, None] == 2, [2, 1, 1, 1], [1, 1, 0, 1])
        evidence = evidence_of(seen, normal, fit, _GERMLINE)
    is_changed = (found[:, 0] != normal) | (found[:, 2] == 0) & (normal == 2)
    return found, np.where(is_changed, evidence, np.nan)


def _mean_copies(log2: Array, fit: Solution) -> Array:
    return np.asarray(
        2 + (2 * 2 ** ((log2.clip(max=5) - fit.offset) / fit.compression) - 2) / fit.purity
    )


def _solutions(observed: Observed, known: Known, profile: np.void) -> tuple[list[Solution], str]:
    """Or none, and why."""
    if not len(observed.log2):
        return [], "it has no autosomal segment"
    if known.germline:
        return [
            germline_fit(
                observed, known.is_counted, _GERMLINE, np.hypot(WAVES[0], profile["scatter"])
            )
        ], ""
    if known.purity is None and not observed.has_sites:
        if profile["only_changes"]:
            return [], "its segments list only changes, and a fit takes them all; give its purity"
        return _from_depth(observed, known)
    if known.purity is None:
        if observed.length[observed.is_imbalanced].sum() < LITTLE * observed.length.sum():
            return [], "too quiet: few of its alleles are out of balance; give its purity, if known"
        longest = observed.length.argmax()
        steps = np.abs(observed.log2 - observed.log2[longest]) / np.hypot(
            observed.log2_sd, WAVES[0]
        )
        splits = np.abs(observed.spread - observed.spread[longest]) / observed.spread_sd
        if observed.length[(steps > 2) | (splits > 2)].sum() < LITTLE * observed.length.sum():
            return [], "all of it is in one state, which many purities explain; give its purity"
    solutions = Search(observed, known.is_counted).solutions(known.purity, known.ploidy)
    if known.purity is None and solutions[0].purity <= PURITIES[0]:
        return [], f"its changes are too faint: its purity is {PURITIES[0]:.2f} or less"
    return solutions, ""


def _from_depth(observed: Observed, known: Known) -> tuple[list[Solution], str]:
    search = Search(observed, known.is_counted)
    solutions = search.solutions(None, known.ploidy)
    best, least = solutions[0], search.purities[0]
    changed = search.share[search.observed.under(best).is_changed].sum()
    earned = (no_tumour := search.without_tumour()).cost - best.cost
    if changed < LITTLE_IN_DEPTH or best.purity <= least or earned < _BARELY:
        return [], (
            f"under {LITTLE_IN_DEPTH:.0%} of its genome stands out from the waves"
            if changed < LITTLE_IN_DEPTH
            else "its changes do not stand out from the waves"
        ) + ", which does not rule out a faint or a quiet tumour; give its purity, if known"
    rivals = [one for one in solutions[1:] if one.purity > least]
    return [best, *([no_tumour] if earned < _CLEARLY else []), *rivals], ""
