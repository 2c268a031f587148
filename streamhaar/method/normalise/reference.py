"""Fitting a panel: a rough one from medians, then better ones from each sample's own fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhaar.method.normalise.artefacts import artefacts, shared_errors
from streamhaar.method.normalise.batches import trace_of
from streamhaar.method.normalise.doubt import Doubt, runs_of, strayings
from streamhaar.method.normalise.model import Model, identity, model_of, no_panel
from streamhaar.method.normalise.null_alleles import where_some_have_none
from streamhaar.method.normalise.passes import without_events
from streamhaar.method.normalise.patterns import mean_and_patterns
from streamhaar.method.normalise.ranks import column_medians, median
from streamhaar.method.normalise.records import Bins, GenePanel, Panel, Trace, gathered
from streamhaar.method.normalise.sample import fit_sample, logarithms
from streamhaar.method.records import Array

FEWEST_TO_COMPARE = 3  # samples; of two that differ, either may be the odd one
_LEAST_DEPTH = np.log2(0.02)  # of the stratum's median
_LEAST_MAPPABILITY = 0.7  # without a reference, which would measure it
_BORROWED = 4  # samples' worth of the usual variance, in each bin's own
_MUCH_X = 0.25  # of the bins. Such a panel is aimed at X, and its autosomes cannot speak for it.
_ALTERED = 0.2
_NO_Y = -3.0  # one copy is -1; stray reads give less than this
_FEWEST_OF_A_SEX = 3  # to compare the sexes bin by bin


class Profile(NamedTuple):
    """A reference sample, as it would be with two copies throughout."""

    logs: Array
    surprise: Array  # each bin's squared residual in the bin's usual units; NaN where it is lost
    strayings: Array | None
    identity: int
    noise: float
    altered: float  # the share of its autosomal bins
    trace: Trace | None  # on a gene panel
    batch: str = ""


def unusable(bins: Bins) -> dict[str, Array]:
    """Bins to mask where there is no reference, by the reason."""
    if not bins.is_depth:
        return {}
    reasons = {}
    if "gc" in bins.facts:
        reasons["have no GC content, as in gaps"] = ~(bins.facts["gc"] > 0)
    if "mappability" in bins.facts:
        reasons["are hard to map"] = bins.facts["mappability"] < _LEAST_MAPPABILITY
    return reasons


def rough_panel(values: Array, bins: Bins, stated_male: Array) -> tuple[Panel, dict[str, Array]]:
    """From (sample, bin) values: their medians; and the masked bins, by the reason."""
    logs = logarithms(values, bins.is_depth)
    sizes = np.zeros((len(logs), bins.stratum.max() + 1), np.float32)
    for label in range(sizes.shape[1]):
        within = bins.stratum == label
        usual = np.flatnonzero(
            within & bins.autosomal if (within & bins.autosomal).any() else within
        )
        sizes[:, label] = [median(gathered(row, usual)) for row in logs]
    for row, size in zip(logs, sizes, strict=True):
        row -= size[bins.stratum] if len(size) > 1 else size
    unmeasured = np.isnan(logs).all(axis=0)
    strange = _at_two_copies(logs, bins, stated_male)
    centre = medians = column_medians(logs)
    if bins.is_depth:
        centre = where_some_have_none(centre, logs, values, bins)
    reasons = {
        "were not measured in the reference": unmeasured,
        "are on Y, and the reference has no man": np.isnan(centre) & bins.y,
        "have next to no reads in the reference": ~(centre > _LEAST_DEPTH) & bins.is_depth,
        "are on X or Y, and do not tell men from women": strange,
    }
    usable = ~np.any(list(reasons.values()), axis=0)
    means, fits_x = np.where(usable, centre, 0)[None], bool(bins.x.mean() > _MUCH_X)
    panel = no_panel(usable)._replace(means=means, fits_x=fits_x)
    if bins.islands is not None:
        is_plain = usable & (centre == medians)  # or else most samples do not have two copies
        shift, patterns = artefacts(np.where(is_plain, logs - panel.means, 0), bins.islands)
        groups = np.zeros(len(patterns), int)
        panel = panel._replace(means=panel.means + shift, patterns=patterns, pattern_group=groups)
    return panel, reasons


def without_broad_events(panel: Panel, bins: Bins) -> Panel:
    """What most of a cohort's tumours share would be lost in their median. Along a whole genome,
    GC alone can show it.
    """
    lengths, usable = bins.length, np.isfinite(panel.spread)
    if (
        "gc" not in bins.facts
        or np.mean(lengths == median(1.0 * lengths)) < 0.9
        or lengths[0] < 500
    ):
        return panel
    model = model_of(bins, no_panel(usable))
    level = fit_sample(np.exp2(panel.means[0]), model, levels=True).level
    edges = runs_of(level)
    is_broad = np.add.reduceat(lengths * usable, edges[:-1]) > 5e6
    is_broad = np.repeat(is_broad, np.diff(edges)) & bins.autosomal
    return panel._replace(means=panel.means - level * (is_broad & (np.abs(level) > _ALTERED)))


def profile_of(
    values: Array, model: Model, least: float, is_normal: bool, is_last: bool = True
) -> Profile:
    """Segments that lie `least` or more from the baseline are the sample's own, and are taken out.
    Fainter ones may be waves that other samples share. Only the last panel needs strayings.
    """
    fit, bins = fit_sample(values, model, levels=True), model.bins
    strayed = strayings(fit, bins, is_normal) if is_last else None
    autosomal, trace = bins.autosomal, trace_of(values, fit, bins)
    logs, surprise = without_events(
        fit.log2, fit.variance, fit.expected, fit.level, autosomal, least
    )
    for stratum in model.strata:  # one that this sample lacks
        if np.isnan(fit.expected[stratum.bins[0]]):
            logs[stratum.bins] = stratum.centre
    counted = autosomal & np.isfinite(fit.log2)
    altered = np.count_nonzero(counted & (np.abs(fit.level) > _ALTERED))
    share = altered / (np.count_nonzero(counted) or 1)
    return Profile(logs, surprise, strayed, identity(values), fit.noise, float(share), trace)


class PanelMaker:
    """Takes the reference a group at a time, and keeps only a few rows for each."""

    def __init__(self, model: Model, are_normals: bool) -> None:
        self.model = model
        self.means: list[Array] = []
        self.patterns: list[Array] = []
        self.members: dict[int, int] = {}
        self.doubt = Doubt(len(model.panel.spread), are_normals)
        self.traces: list[Trace] = []
        self.batches: list[str] = []
        self.noises: list[float] = []
        self.surprise, self.counts = np.zeros((2, len(model.panel.spread)), np.float32)

    def add(self, group: Sequence[Profile], patterns: int) -> None:
        group = list({p.identity: p for p in group if p.identity not in self.members}.values())
        if not group:
            return
        self.members |= {profile.identity: len(self.means) for profile in group}
        mean, found = mean_and_patterns([profile.logs for profile in group], patterns)
        self.means.append(mean)
        self.patterns.append(found)
        for profile in group:
            self.surprise += np.fmax(profile.surprise, 0)
            self.counts += np.isfinite(profile.surprise)
            if profile.strayings is not None:
                self.doubt.add(profile.strayings)
            self.traces += [profile.trace] if profile.trace else []
            self.batches.append(profile.batch)
            self.noises.append(profile.noise)

    def panel(self) -> Panel:
        spread = self.model.panel.spread.copy()
        if len(self.members) >= FEWEST_TO_COMPARE:
            spread *= (self.surprise + _BORROWED) / (self.counts + _BORROWED)
        noise = float(np.median(self.noises)) if len(self.members) >= FEWEST_TO_COMPARE else np.inf
        groups = np.repeat(np.arange(len(self.patterns)), [len(rows) for rows in self.patterns])
        rows = np.array(self.means, np.float32), np.concatenate(self.patterns, dtype=np.float32)
        doubt, genes = self.doubt.factors(), None
        if (islands := self.model.bins.islands) is not None:
            means, signatures, failed = zip(*self.traces, strict=True)
            errors = shared_errors(np.array(means)).tolist()
            genes = GenePanel(islands.tolist(), errors, self.batches, signatures, failed)
            # How whole genes differ among tumours is in their errors, and must not count twice.
            doubt = doubt if self.doubt.are_normals else np.ones_like(doubt)
        spread, fits_x = spread.astype(np.float32), self.model.panel.fits_x
        return Panel(*rows, groups, spread, doubt, self.members, noise, fits_x, genes)


def _at_two_copies(logs: Array, bins: Bins, stated: Array) -> Array:
    """Put X and Y on one footing, in samples centred on their autosomes. A woman's Y becomes NaN.

    It works in place. Returns the bins that do not follow the sexes' copies, since their reads
    come from elsewhere. `stated` is 1 for a man, 0 for a woman and NaN for unknown.
    """
    if not bins.is_depth or bins.autosomal.all():
        return np.zeros(len(bins.x), bool)
    # Both sexes have two copies of the shared region.
    shared = bins.shared & ((bins.x & ~bins.shared).sum() > bins.shared.sum())
    x = np.array([median(row[bins.x & ~shared]) for row in logs])
    y = np.array([median(np.maximum(row[bins.y], -20)) for row in logs])
    # The sexes lie a whole step apart, so both show how well X is captured.
    capture = np.angle(np.exp(2j * np.pi * x).sum()) / (2 * np.pi)
    is_male = (x < capture - 0.5) | (y > x - 1) & (y > _NO_Y) & bins.y.any() & (x < -0.4)
    is_male = np.where(np.isnan(stated), is_male if bins.x.any() else y > _NO_Y, stated == 1)
    logs[np.ix_(is_male, bins.x & ~shared)] += 1
    strange = np.zeros(len(bins.x), bool)
    if min(is_male.sum(), (~is_male).sum()) >= _FEWEST_OF_A_SEX:
        for on, limit in ((bins.x & ~shared, 0.6), (bins.y, -1.5)):
            men, women = (column_medians(logs[np.ix_(sex, on)]) for sex in (is_male, ~is_male))
            with np.errstate(invalid="ignore"):
                strange[on] = (men - women if limit > 0 else women - men) > limit
    logs[np.ix_(~is_male | (y < _NO_Y), bins.y)] = np.nan
    logs[:, bins.y] += 1
    return strange
