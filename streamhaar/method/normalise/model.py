"""A panel and the bins' covariates, laid out for regression."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhaar.method.normalise.curves import Curves, curves_of
from streamhaar.method.normalise.ranks import running_median
from streamhaar.method.normalise.records import Bins, Panel, gathered
from streamhaar.method.records import Array

_SAMPLED = 6000  # bins of a stratum to regress on: a hundred for each coefficient
_FINE = 0.5  # log2; a bin further than this from its neighbours is not so by chance


class Stratum(NamedTuple):
    bins: Array  # those that are not masked
    rows: Array  # (row, bin): the panel's means, its patterns, and its fine detail
    curves: Curves
    centre: Array
    spread: Array
    length: Array
    sampled: Array  # places in `bins`
    design: Array  # (term, sampled bin): the rows, and then the curves
    about: Array  # (3, sampled bin): their centre, spread and length
    autosomal: Array


class Model(NamedTuple):
    bins: Bins
    panel: Panel
    strata: list[Stratum]

    @property
    def curves(self) -> list[Curves]:
        return [stratum.curves for stratum in self.strata]


def identity(values: Array) -> int:
    values = np.ascontiguousarray(values, np.float32)
    return zlib.crc32((values if np.isfinite(values).all() else np.nan_to_num(values, nan=-1)).data)


def no_panel(usable: Array) -> Panel:
    nothing = np.empty((0, len(usable)), np.float32)
    spread, doubt = np.where(usable, np.float32(1), np.nan), np.ones(len(usable), np.float32)
    return Panel(nothing, nothing, np.empty(0, int), spread, doubt, {}, np.inf)


def model_of(bins: Bins, panel: Panel, earlier: Sequence[Curves] = ()) -> Model:
    """An earlier model, with the same bins masked, may lend its curves."""
    strata: list[Stratum] = []
    usable = np.isfinite(panel.spread)
    for label in np.flatnonzero(np.bincount(bins.stratum[usable])):
        index = np.flatnonzero(usable & (bins.stratum == label))
        rows, groups = np.empty((reference_rows(panel) + 1, len(index)), "f4"), len(panel.means)
        means = [gathered(row, index) for row in panel.means]
        centre = np.zeros(len(index), np.float32)
        for row in means:
            centre += row
        centre /= max(groups, 1)
        for number, row in enumerate(means):
            np.subtract(row, centre, out=rows[number])
        for number, row in enumerate(panel.patterns, groups):
            rows[number] = gathered(row, index)
        # With a slope of its own, a small panel's noise is not copied into the sample.
        rows[-1] = (centre - running_median(centre, 15)).clip(-_FINE, _FINE)
        curves = earlier[len(strata)] if earlier else curves_of(bins, index)
        autosomal, x = gathered(bins.autosomal, index), gathered(bins.x, index)
        fitted = autosomal | x & panel.fits_x
        sampled = np.flatnonzero(fitted if fitted.any() else ~fitted)
        sampled = sampled[np.linspace(0, len(sampled) - 1, min(len(sampled), _SAMPLED)).astype(int)]
        spread, length = (
            gathered(one, index).astype(np.float32) for one in (panel.spread, bins.length)
        )
        design = np.ascontiguousarray(np.vstack([rows[:, sampled], curves.at(sampled)]), "f4")
        about = np.array([centre[sampled], spread[sampled], length[sampled]])
        strata.append(
            Stratum(index, rows, curves, centre, spread, length, sampled, design, about, autosomal)
        )
    return Model(bins, panel, strata)


def reference_rows(panel: Panel) -> int:
    return len(panel.means) + len(panel.patterns)


def freedom(panel: Panel, rows: int, left_out: Array) -> tuple[Array, Array]:
    """The rows' coefficients are `start + moves @ free`, for any `free`.

    The groups that are `left_out` get none, and the other groups' shares add up to one: so what is
    common to the reference is taken out whole, and never shrunk.
    """
    groups, kept = len(panel.means), ~left_out
    start, moves = np.zeros(rows), np.eye(rows)
    if groups:
        start[:groups] = kept / kept.sum()
        moves[:groups, :groups] -= start[:groups, None]
    is_free = np.ones(rows, bool)
    is_free[: reference_rows(panel)] = np.append(kept, kept[panel.pattern_group])
    return start, moves.compress(is_free, axis=1)
