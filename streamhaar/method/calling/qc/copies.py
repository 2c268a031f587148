"""Holding an answer against the data that it came from."""

import numpy as np

from streamhaar.method.calling.purity import Observed, Solution
from streamhaar.method.calling.qc.pairs import FAULTS
from streamhaar.method.calling.states import predicted, sureness
from streamhaar.method.records import Array

CLOSE = 10.0  # log-likelihood: a rival this near is as good
_FAR, _ENOUGH = 0.1, 15  # a band this far from its state's, by this many sites, contradicts it
LITTLE, _MUCH = 0.02, 0.25  # of the genome; the first may all be inherited variants and artefacts
LITTLE_IN_DEPTH = 0.05  # without alleles to check them, a chromosome or two may be waves
_UNLIKE = 0.35  # a second person has the other allele at about this share of a homozygote's places
_ARRAY_EDGE = 0.04  # raw arrays' homozygotes lie that far in anyway


def doubt_of_sample(row: np.void, is_counted: bool) -> str:
    """Whatever the fit."""
    if fault := FAULTS.get(int(row["pair"])):
        return fault
    if (foreign := (row["inward"] - _ARRAY_EDGE * (not is_counted)) / _UNLIKE) > 0.05:
        return (
            f"its homozygous sites show other alleles, as if {foreign:.0%} or more were a second "
            "person's DNA, whose bands pass for a tumour's; check for a mix-up or a transplant"
        )
    return ""


def doubt_of_germline(observed: Observed, found: Array) -> str:
    is_changed = (found[:, 0] != 2) | (found[:, 3] < 1)
    if (changed := np.average(is_changed, weights=observed.length)) > _MUCH:
        return (
            f"{changed:.0%} of its autosomes are changed, so it is no pure diploid; check for a "
            "tumour or a second person's DNA, or leave out --germline"
        )
    return ""


def doubt_of_fit(
    segments: Array,
    observed: Observed,
    found: Array,
    solutions: list[Solution],
    prior: Array,
    is_fitted: bool,
) -> str:
    """All are of the autosomes. `found` has the copies, major, minor and fraction of each."""
    fit, bases = solutions[0], segments["end"] - segments["start"]
    # A few probes may span a centromere, and many may tile one gene.
    share = np.minimum(bases / bases.sum(), 3 * observed.length / observed.length.sum())
    is_clonal, look = found[:, 3] == 1, "look at its plot, and give its purity if it is known"
    split = predicted(found[:, 1:3], 2, fit)[2]
    is_far = (np.abs(segments["baf"] - 0.5 - split) > _FAR) & (segments["hets"] >= _ENOUGH)
    if (lost := share[is_clonal & (found[:, 0] == 0)].sum()) > LITTLE:
        return f"{lost:.0%} of the genome has no copy, which no cell survives; {look}"
    if (far := bases[is_far & is_clonal].sum() / bases.sum()) >= LITTLE:
        return f"the allele bands of {far:.0%} of the genome contradict their copies; {look}"
    enough, apart = (2 * LITTLE, 0.05) if observed.has_sites else (1.5 * LITTLE_IN_DEPTH, 0.025)
    if (changed := share[observed.is_changed].sum()) < enough and is_fitted:
        return f"the purity rests on {changed:.1%} of the genome, which may be artefacts; {look}"
    for rival in (one for one in solutions[1:] if one.cost < fit.cost + CLOSE):
        if not rival.purity:
            return "waves with no tumour fit nearly as well; more normals would help to tell"
        if abs(rival.purity - fit.purity) > apart or abs(rival.ploidy / fit.ploidy - 1) > 0.15:
            other = f"purity {rival.purity:.2f} with ploidy {rival.ploidy:.2f}"
            return f"{other} fits nearly as well; give the purity or ploidy if either is known"
    settled = share[is_clonal & observed.is_changed].sum()
    if (between := share[~is_clonal].sum()) > np.clip(2 * settled, _MUCH / 2, 1.5 * _MUCH):
        return f"the levels of {between:.0%} of the genome lie between whole copies; {look}"
    if (unsure := share @ ((1 - sureness(observed, fit, prior)) * is_clonal)) > _MUCH / 2:
        return (
            f"there is too little signal to count copies, and about {unsure:.0%} of the genome may "
            "be miscounted; more depth, more SNPs or a correction for GC would help"
        )
    return ""
