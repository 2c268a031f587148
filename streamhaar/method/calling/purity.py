"""Searching for a sample's purity and ploidy, from its autosomal segments."""

from typing import NamedTuple

import numpy as np

from streamhaar.method.calling.lattice import (
    DEPTH_HURDLES,
    HURDLES,
    PRIORS,
    STATES,
    costs_of,
    rarity_of,
)
from streamhaar.method.calling.levels import weighted_median
from streamhaar.method.records import Array

PURITIES = np.arange(0.08, 1.001, 0.02)
_FROM_DEPTH = np.geomspace(0.04, 1, 65)  # below, a copy's step is lost in the least waves
_SPECK = 0.03  # of the usual segment's length
ARRAY_COMPRESSION = 0.6  # what SNP arrays usually show of a log2 ratio
_COMPRESSIONS = np.geomspace(0.3, 1, 10)
_EXCUSE = 2.0  # the log-likelihood that each e-fold of waves must earn
WAVES = np.array([0.012, 0.035, 0.1])  # to start from; no assay has less than the first
_STRETCH = 0.06  # a level's or a band's error, as a share of its distance from the middle
_BANDS = 0.004  # a band's error there
_LONGEST = 100  # segments to fit


class Observed(NamedTuple):
    """One sample's segments."""

    log2: Array  # from its baseline
    log2_sd: Array  # without the waves, until they are known
    spread: Array  # of the sites about the middle: unlike a band's place, it is Gaussian near 0
    spread_sd: Array
    length: Array
    width: float

    def only(self, rows: Array) -> "Observed":
        log2, log2_sd, spread, spread_sd, length = (column[rows] for column in self[:5])
        return Observed(log2, log2_sd, spread, spread_sd, length, self.width)

    @property
    def has_sites(self) -> bool:
        return bool(np.isfinite(self.spread).any())

    @property
    def is_imbalanced(self) -> Array:
        return np.asarray(self.spread - self.width > 3 * self.spread_sd)

    @property
    def is_changed(self) -> Array:
        """What a purity rests on. Without sites, that takes the waves to be known."""
        if self.has_sites:
            return self.is_imbalanced
        return np.asarray(np.abs(self.log2) > 2.5 * self.log2_sd)

    @property
    def is_broad(self) -> Array:
        """Inherited variants and pile-ups are short, and lie in all the DNA, tumour or not."""
        return np.asarray(self.length >= _SPECK * weighted_median(self.length, self.length))

    def under(self, fit: "Solution") -> "Observed":
        return self._replace(log2_sd=np.hypot(self.log2_sd, fit.waves))


class Solution(NamedTuple):
    purity: float
    ploidy: float
    compression: float
    offset: float
    waves: float
    kind: int  # of genome: a row of `PRIORS`
    cost: float
    slack: float = 0.0  # a state's level is known to this share of its distance from two copies


def observed_of(segments: Array, shifts: Array, variance: Array) -> Observed:
    split, error = segments["baf"] - 0.5, segments["baf_se"].astype(float)
    has_sites = segments["hets"] > 0
    widths = (error * np.sqrt(segments["hets"]))[has_sites]
    width = float(widths[0]) if len(widths) else 0.05
    sd = np.sqrt(variance + (_STRETCH * shifts) ** 2)
    spread = np.where(has_sites, np.hypot(split, width), np.nan)
    spread_sd = np.sqrt(error**2 + _BANDS**2 + (_STRETCH * split) ** 2)
    return Observed(shifts, sd, spread, spread_sd, segments["probes"].astype(float), width)


def _grid(*axes: Array) -> list[Array]:
    return [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]


class Search:
    def __init__(self, observed: Observed, is_counted: bool) -> None:
        """Reads are counted, and so not compressed."""
        observed = observed if observed.has_sites else observed.only(observed.is_broad)
        self.observed, self.is_counted = observed, is_counted
        self.share = observed.length / observed.length.sum()
        rows = np.column_stack([*observed[:4], self.share, rarity_of(self.share)])
        self.rows = rows[np.argsort(-self.share, kind="stable")[:_LONGEST]]
        self.compressions = np.array([0.9, 1.0]) if is_counted else _COMPRESSIONS
        self.purities = PURITIES if observed.has_sites else _FROM_DEPTH
        self.hurdles = HURDLES if observed.has_sites else DEPTH_HURDLES

    def costs(self, trials: Array) -> tuple[Array, Array]:
        """For each trial: its cost, and the kind of genome that it is for."""
        both = costs_of(trials.T.copy(), self.rows, self.observed.width, STATES, PRIORS)
        both += self.hurdles[:, None]
        doubt = (np.log(trials[:, 1]) / 0.05) ** 2 / 2
        if not self.is_counted:  # it may be either; without alleles, it is more often from reads
            compressed = (np.log(trials[:, 1] / ARRAY_COMPRESSION) / 0.25) ** 2 / 2
            doubt = np.minimum(doubt, compressed + 2 * np.isnan(self.rows[:, 2]).all())
        doubt += _EXCUSE * np.log(trials[:, 3] / WAVES[0])
        return both.min(axis=0) + doubt, both.argmin(axis=0)

    def offset_for(self, purity: Array, compression: Array, ploidy: Array) -> Array:
        mean = 2 ** (self.observed.log2.clip(-5, 3) / compression[:, None]) @ self.share
        return np.asarray(compression * np.log2(2 * mean / (purity * ploidy + 2 * (1 - purity))))

    def ploidy_of(self, trials: Array) -> Array:
        purity, compression, offset, _ = trials.T
        at_two = self.offset_for(purity, compression, np.array(2.0))
        return np.asarray(2 + (2 * 2 ** ((at_two - offset) / compression) - 2) / purity)

    def solutions(self, purity: float | None, ploidy: float | None) -> list[Solution]:
        """The best, first. The baseline is tried at each whole number of copies."""
        purities = self.purities[::2] if purity is None else np.array([purity])
        p, g, w = _grid(purities, self.compressions, WAVES)
        wholes = range(1, 7) if self.observed.has_sites else range(2, 5)
        if purity is not None and not self.observed.has_sites:
            wholes = range(2, 3)  # a rough purity must not decide between two copies and four
        offsets = [-g * np.log2((p * whole + 2 * (1 - p)) / 2) for whole in wholes]
        starts = []
        for offset in offsets if ploidy is None else [self.offset_for(p, g, np.array(ploidy))]:
            cost = self.costs(trials := np.column_stack([p, g, offset, w]))[0]
            starts.append(first := trials[cost.argmin()])
            away = np.log(p / first[0])
            # In depth alone, one copy's step may as well be two, or half of one.
            sides = [np.abs(away) > 0.2] if self.observed.has_sites else [away > 0.4, away < -0.4]
            starts += [trials[apart][cost[apart].argmin()] for apart in sides if apart.any()]
        trials = self._settled(np.array(starts), purity is None, ploidy)
        (cost, kind), ploidies = self.costs(trials), self.ploidy_of(trials)
        found: list[Solution] = []
        for i in np.argsort(cost, kind="stable"):
            p, g, offset, waves = trials[i]
            one = Solution(p, ploidies[i], g, offset, waves, int(kind[i]), cost[i])
            if all(
                abs(np.log(o.purity / one.purity)) > 0.3 or abs(o.ploidy - one.ploidy) > 0.3
                for o in found
            ):
                found.append(one)
        return found

    def without_tumour(self) -> Solution:
        """Two copies everywhere, and waves as large as that takes."""
        waves = np.geomspace(WAVES[0], 2 * WAVES[-1], 20)
        cost = self.costs(np.array([(0.0, 1.0, 0.0, size) for size in waves]))[0]
        return Solution(0.0, 2.0, 1.0, 0.0, waves[cost.argmin()], 0, cost.min())

    def _settled(self, trials: Array, free_purity: bool, ploidy: float | None) -> Array:
        """A pattern search, which moves the baseline's own level and not the offset."""
        moves = np.vstack([np.zeros(4), np.eye(4), -np.eye(4), [1, -1, 0, 0], [-1, 1, 0, 0]])
        moves *= [0.015 * free_purity, 0.06, 0.015, 0.4]
        if free_purity and not self.observed.has_sites:  # a faint tumour's levels lie close
            moves = moves * np.minimum(trials[:, None, :1] / [0.3, 1e-9, 0.3, 1e-9], 1)
        for size in (1, 1, 1, 1, 1, 0.5, 0.5, 0.5, 0.25, 0.25):
            tried = (trials[:, None] + size * moves).reshape(-1, 4)
            tried[:, 0] = tried[:, 0].clip(self.purities[0] * free_purity, 1)
            p, g, offset, waves = np.repeat(trials, moves.shape[-2], axis=0).T
            tried[:, 1] = (g * (1 + tried[:, 1] - g)).clip(0.2, 1.2)
            tried[:, 3] = np.maximum(waves * (1 + tried[:, 3] - waves), WAVES[0])
            whole = 2 + (2 * 2 ** (-offset / g) - 2) / p
            mixed = np.maximum(tried[:, 0] * whole + 2 * (1 - tried[:, 0]), 0.2)
            tried[:, 2] += -offset - tried[:, 1] * np.log2(mixed / 2)
            cost = self.costs(tried)[0]
            if ploidy is not None:
                cost += ((self.ploidy_of(tried) - ploidy) / 0.05) ** 2
            best = cost.reshape(len(trials), -1).argmin(axis=1)
            trials = tried.reshape(len(trials), -1, 4)[np.arange(len(trials)), best]
        return trials

    def landscape(self, ploidies: Array) -> Array:
        """(purity, ploidy): the least cost over the compressions and the waves."""
        p, ploidy, g, w = _grid(self.purities, ploidies, self.compressions, WAVES)
        cost = self.costs(np.column_stack([p, g, self.offset_for(p, g, ploidy), w]))[0]
        return np.asarray(cost.reshape(len(self.purities), len(ploidies), -1).min(axis=2))
