"""Calling by levels or thresholds: a profile of each sample, then its segments' levels.

The functions take a block: the rows of some samples, and all their segments in that order.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.calling.levels import extents, levels_by_threshold, levels_of, variances
from streamhaar.method.calling.qc.pairs import STRANGERS
from streamhaar.method.calling.settings import Rule
from streamhaar.method.calling.sex import EVIDENCE, odds_of_two_xs
from streamhaar.method.records import Array, record_dtype
from streamhaar.method.segment_filters import is_poorly_supported

# `needs_build` says that a stretch of X stands out where only some of the builds have a shared end.
PROFILE = record_dtype(
    baseline="f8",
    scatter="f8",
    step="f8",
    rival="f8",
    only_changes="?",
    needs_build="?",
    evidence=EVIDENCE,
)

_SEX_SLACK = 0.04  # X and Y stray further than autosomes do
_EDGE = 0.96  # the homozygotes of a lone X are noisier than the rest, and pass for a band here
_PREVAILING = 0.4  # of a genome. An undoubled tumour keeps that much at two copies.
_UNCHANGED = 0.08  # programs that list only changes cut at 0.1 or more


class Karyotype(NamedTuple):
    """For each chromosome, whether it is this."""

    autosome: Array  # and not left out
    x: Array
    y: Array
    shared: Array  # XY
    left_out: Array
    x_ends: tuple[Array, ...] = ()  # for each build that it may be: the spans that X shares with Y
    listed: float = 0  # for imported segments: the autosomes' bases that a whole list would cover
    is_panel: bool = False


class _Some:
    """Some of a block's segments, to be summed up by sample. No sum spans two samples."""

    def __init__(self, samples: Array, rows: Array) -> None:
        self.rows = rows
        self.ends = np.searchsorted(rows, np.append(0, samples["segments"].cumsum()))

    def each(self, by_sample: Array) -> Array:
        return np.repeat(by_sample, np.diff(self.ends))

    def sums(self, values: Array) -> Array:
        sums, has_any = np.zeros(len(self.ends) - 1), np.diff(self.ends) > 0
        sums[has_any] = np.add.reduceat(values, self.ends[:-1][has_any], dtype=float)
        return sums


def _in_x_ends(on_x: Array, genome: Karyotype) -> Array:
    """(build, segment): the share of it that is pseudoautosomal."""
    start, end = on_x["start"][:, None], on_x["end"][:, None]
    inside = [
        (np.minimum(end, spans[:, 1]) - np.maximum(start, spans[:, 0])).clip(0).sum(axis=1)
        for spans in genome.x_ends or [np.empty((0, 2))]
    ]
    return np.asarray(inside / (end - start)[:, 0])


def at_x_ends(segments: Array, genome: Karyotype) -> Array:
    """Whether each segment is mostly pseudoautosomal, in most of the builds."""
    found: Array = genome.x[segments["chrom"]]
    found[found] = (_in_x_ends(segments[found], genome) > 0.5).mean(axis=0) > 0.5
    return found


def profiles_of(
    samples: Array,
    segments: Array,
    genome: Karyotype,
    has_normal: bool,
    prevailing: float = _PREVAILING,
) -> Array:
    from streamhaar.method.calling.baseline import baselines_of  # numba loads on first use

    chrom, means = segments["chrom"], segments["mean"].copy()
    variance, extent = variances(segments, samples), extents(segments, genome.is_panel)
    is_used = genome.autosome[chrom]
    if (has_none := np.diff(_Some(samples, np.flatnonzero(is_used)).ends) == 0).any():
        is_used |= has_none.repeat(samples["segments"]) & ~genome.left_out[chrom]
    used = _Some(samples, np.flatnonzero(is_used & (np.abs(means) < 100)))
    profiles = np.zeros(len(samples), PROFILE)
    if genome.listed:
        bases = (segments["end"] - segments["start"])[used.rows]
        level, whole = used.sums(bases * (np.abs(means[used.rows]) < _UNCHANGED)), used.sums(bases)
        profiles["only_changes"] = (whole < 0.75 * genome.listed) & (level <= 0.2 * whole)
    own = means[used.rows], variance[used.rows], extent[used.rows], used.ends
    noise = np.nan_to_num(samples["noise"])
    if genome.is_panel:  # its genes are chosen for their changes, so their mean is no ploidy
        prevailing = 0.0
    found = baselines_of(*own, noise, profiles["only_changes"].copy(), prevailing)
    profiles["baseline"], profiles["scatter"], profiles["step"], profiles["rival"] = found
    shifts = means - found[0].repeat(samples["segments"])
    _note_sex(profiles, samples, segments, (shifts, variance, extent), used, genome)
    if np.any(segments["hets"]):
        has_genotypes = has_normal & (samples["pair"] != STRANGERS)
        profiles["evidence"]["two_xs"] = _two_xs(samples, segments, used, genome, has_genotypes)
    profiles["evidence"][profiles["only_changes"]] = np.nan, np.nan, 1, 0, 0, 0
    return profiles


def _x_alone(samples: Array, segments: Array, genome: Karyotype) -> _Some:
    return _Some(
        samples, np.flatnonzero(genome.x[segments["chrom"]] & ~at_x_ends(segments, genome))
    )


def _note_sex(
    profiles: Array,
    samples: Array,
    segments: Array,
    columns: tuple[Array, Array, Array],
    used: _Some,
    genome: Karyotype,
) -> None:
    """What the levels of X and Y say."""
    from streamhaar.method.calling.baseline import weighted_medians

    (shifts, variance, extent), evidence, noise = columns, profiles["evidence"], samples["noise"]
    on_x = _x_alone(samples, segments, genome)
    all_x, on_y = (
        _Some(samples, np.flatnonzero(kind[segments["chrom"]])) for kind in (genome.x, genome.y)
    )
    x, y = (weighted_medians(shifts[on.rows], extent[on.rows], on.ends) for on in (on_x, on_y))
    scatter = np.sqrt(variance[on_y.rows] * segments["probes"][on_y.rows])
    y_noise = weighted_medians(scatter, extent[on_y.rows], on_y.ends)
    evidence["x"], evidence["y"], evidence["y_depth"] = x, y, samples["y_depth"]
    evidence["y_noise"] = np.divide(y_noise, noise, out=np.ones(len(x)), where=noise > 0)

    def from_x(some: _Some) -> Array:
        return np.asarray(np.abs(shifts[some.rows] - some.each(x)))

    def over(share: float, some: _Some, holds: Array) -> Array:
        lengths = extent[some.rows]
        return some.sums(lengths * holds) > share * some.sums(lengths)

    evidence["x_is_usual"] = (
        over(0.1, used, from_x(used) < 0.1)
        | over(0.35, used, np.abs(shifts[used.rows]) > 0.2)
        | over(0.3, on_x, from_x(on_x) > 0.2)
    )
    votes = _in_x_ends(segments[all_x.rows], genome) > 0.5
    is_disputed = votes.any(axis=0) & ~votes.all(axis=0)
    profiles["needs_build"] = all_x.sums(is_disputed & (from_x(all_x) > 0.2)) > 0


def _two_xs(
    samples: Array, segments: Array, used: _Some, genome: Karyotype, has_genotypes: Array
) -> Array:
    """Without a normal, a band at the edge is one X; or LOH, if autosomes show that it can be."""
    at_edge = (segments["baf"] > _EDGE) & ~has_genotypes.repeat(samples["segments"])
    columns = segments["probes"], segments["probes"] * at_edge, segments["hets"] * ~at_edge
    (probes, edge, hets), (x_probes, x_edge, x_hets) = (
        [some.sums(column[some.rows]) for column in columns]
        for some in (used, _x_alone(samples, segments, genome))
    )
    odds = odds_of_two_xs(x_hets, hets / np.maximum(probes - edge, 1) * x_probes)
    return np.where((edge > 0.02 * probes) & (x_edge > x_probes / 2), 0, odds)


def shifts_from_usual(
    samples: Array, segments: Array, centres: Array, expected: Array, genome: Karyotype
) -> Array:
    """`expected` are the levels of each sample's X and Y."""
    chrom, (x, y) = segments["chrom"], expected.T
    shifts: Array = segments["mean"] - centres.repeat(samples["segments"])
    on_x, on_y = (_Some(samples, np.flatnonzero(kind[chrom])) for kind in (genome.x, genome.y))
    # X's shared ends show two copies, or as many as X where an aligner splits their reads with Y.
    own = segments[on_x.rows]
    inside = _in_x_ends(own, genome).mean(axis=0) * (own["end"] - own["start"])
    is_level = np.abs(shifts[on_x.rows]) < on_x.each(np.abs(x) / 4)
    at_two = on_x.each(on_x.sums(inside * is_level) > 0.1 * on_x.sums(inside))
    usual_x = np.where(at_two & at_x_ends(own, genome), 0, on_x.each(x))
    for rows, usual in ((on_x.rows, usual_x), (on_y.rows, on_y.each(y))):
        shifts[rows] = np.where(np.isnan(usual), 0, shifts[rows] - usual)
    shifts[genome.left_out[chrom]] = 0
    return shifts


def variances_in(samples: Array, segments: Array, genome: Karyotype) -> Array:
    strays = _SEX_SLACK**2 * ~genome.autosome
    return np.asarray(variances(segments, samples) + strays[segments["chrom"]])


def levels_in(
    samples: Array, segments: Array, profiles: Array, expected: Array, genome: Karyotype, rule: Rule
) -> Array:
    centres = profiles["baseline"] * (rule.by != "threshold" or rule.centre)
    shifts = shifts_from_usual(samples, segments, centres, expected, genome)
    if rule.by == "threshold":
        return levels_by_threshold(shifts, rule.thresholds)
    if genome.listed:  # other programs make segments of lone failed probes, which ours clip
        is_whole = ~profiles["only_changes"].repeat(samples["segments"])
        shifts[is_whole & is_poorly_supported(segments)] = 0
    return levels_of(shifts, variances_in(samples, segments, genome), profiles, samples["segments"])
