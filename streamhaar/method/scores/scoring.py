"""Every score of a block of samples. docs/scores.md defines them."""

import numpy as np

from streamhaar.method.calling.profiles import Karyotype, profiles_of
from streamhaar.method.records import Array
from streamhaar.method.scores.arms import arm_shares, arm_states
from streamhaar.method.scores.scars import scars_of

SCORES = ("ploidy", "loh", "doubled", "hrd_loh", "tai", "lst", "hrd")  # then arms, and aneuploidy
_SHIFTED = 0.15  # log2: about half of one copy, at a usual purity
_WHOLE_ARM = 0.8


def scores_of(
    samples: Array, segments: Array, genome: Karyotype, centromeres: Array, arms: Array, kind: str
) -> Array:
    """(sample, score). `kind` is "copies" if the segments have them. `arms` may be none."""
    count, own = len(samples), segments[genome.autosome[segments["chrom"]]]
    table = np.full((count, len(SCORES)), np.nan)
    signs, is_whole = np.zeros(len(own)), np.ones(count, bool)
    if kind == "copies":
        table = _of_copies(own, count, centromeres)
        usual = np.floor(table[own["sample"], 0] + 0.5)
        signs = np.sign(own["copies"] - usual) * ~(own["fraction"] < 0.5)
    if len(arms) and (has_none := np.isnan(table[:, 0])).any():
        # Arms count from the ploidy, even where another level prevails.
        profiles = profiles_of(samples, segments, genome, has_normal=False, prevailing=1.0)
        shifts = own["mean"] - profiles["baseline"][own["sample"]]
        shifted = np.sign(shifts) * (np.abs(shifts) > _SHIFTED)
        signs = np.where(has_none[own["sample"]], shifted, signs)
        is_whole = ~(has_none & profiles["only_changes"])
    shares = arm_shares(own[np.isfinite(signs)], signs[np.isfinite(signs)], arms, is_whole)
    altered = (shares.max(axis=0) > _WHOLE_ARM).sum(axis=1)
    aneuploidy = np.where(np.isnan(shares[0]).all(axis=1), np.nan, altered)
    return np.column_stack([table, arm_states(shares), aneuploidy])


def ploidy_and_loh(autosomal: Array, count: int) -> tuple[Array, Array]:
    """As the quality table has them, where a stretch with no copy is no LOH."""
    is_loh = np.where(np.isnan(autosomal["minor"]), np.nan, autosomal["minor"] == 0)
    ploidy = _means(autosomal, autosomal["copies"], count)
    return ploidy, _means(autosomal, is_loh * (autosomal["copies"] > 0), count)


def _of_copies(own: Array, count: int, centromeres: Array) -> Array:
    """A change in a minority of the cells does not say what the rest have, so it is left out."""
    own = own[~(own["fraction"] < 0.5)]
    is_told = np.isfinite(own["minor"])
    told, columns = own[is_told], ("start", "end", "major", "minor")
    rows = np.column_stack([told[name].astype(np.int64) for name in columns])
    scars = scars_of(told["sample"].copy(), told["chrom"].copy(), rows, centromeres, count)
    scars[:, 1:] = scars[:, 1:] if (centromeres >= 0).any() else np.nan
    loh, doubled = _means(told, told["minor"] == 0, count), _means(told, told["major"] > 1, count)
    with_alleles = np.column_stack([loh, doubled > 0.5, scars, scars.sum(axis=1)])
    with_alleles[~(_means(own, is_told, count) > 0.5)] = np.nan
    return np.column_stack([_means(own, own["copies"], count), with_alleles])


def _means(segments: Array, values: Array, count: int) -> Array:
    """By sample, along the bases that have a value."""
    bases = (segments["end"] - segments["start"]) * np.isfinite(values)
    totals = np.bincount(segments["sample"], bases * np.nan_to_num(values), count)
    with np.errstate(invalid="ignore"):
        return totals / np.bincount(segments["sample"], bases, count)
