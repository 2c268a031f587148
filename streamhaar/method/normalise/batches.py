"""Bins of a gene panel that fail in some batches only, as with a new lot of primers.

A real loss of a few exons may recur too, but not in most of the samples that were made alike.
Whole genes are never judged so: a batch may be all of one kind of tumour.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamhaar.method.islands import island_means
from streamhaar.method.normalise.model import identity
from streamhaar.method.normalise.records import Bins, Fit, GenePanel, Trace
from streamhaar.method.normalise.sample import logarithms
from streamhaar.method.records import Array

_FAR, _SIGMAS = 0.7, 4.0  # how far below its island a failed bin lies, in log2 and in its noise
_STEPS = 512  # between neighbouring bins, in a signature
_UNIT, _TALLEST = 0.05, 8.0  # log2; a signature is kept in whole numbers
_AXES, _NEAREST = 24, 6
_FEWEST_SHARING = 3  # other samples; two may be a family
_FEWEST_TO_LEARN = 30  # samples; among fewer, the nearest are not much nearer than the rest


def trace_of(values: Array, fit: Fit, bins: Bins) -> Trace | None:
    if (islands := bins.islands) is None:
        return None
    below = np.zeros(len(fit.log2))
    for first, stop in pairwise(islands):
        if np.isfinite(own := fit.log2[first:stop]).any():
            below[first:stop] = min(np.nanmedian(own), 0) - own
    failed = np.flatnonzero(below > np.maximum(_FAR, _SIGMAS * np.sqrt(fit.variance)))
    means = island_means(np.where(bins.autosomal, fit.log2, np.nan), 1 / fit.variance, islands)
    signature = _signature(logarithms(values, bins.is_depth), _steps(islands))
    return Trace(means, signature.tolist(), failed.tolist())


def _steps(islands: ArrayLike) -> Array:
    """Some bins that follow another of their island. Copies leave such steps alone."""
    inner = np.setdiff1d(np.arange(np.max(islands)), islands)
    return inner[:: len(inner) // _STEPS + 1]


def _signature(logs: Array, steps: Array) -> Array:
    with np.errstate(invalid="ignore"):
        heights = np.nan_to_num(logs[steps] - logs[steps - 1]).clip(-_TALLEST, _TALLEST)
    return np.asarray((heights / _UNIT).round(), int)


class Comparer:
    """Finds a sample's likes among the members of a reference."""

    def __init__(self, genes: GenePanel, members: list[int]) -> None:
        self.genes, self.members, self.steps = genes, np.array(members), _steps(genes.islands)
        signatures = np.array(genes.signatures, float)
        self.centre = np.median(signatures, axis=0)
        self.scale = np.maximum(np.median(np.abs(signatures - self.centre), axis=0), 1)
        scaled = np.array(list(map(self._scaled, genes.signatures, genes.failed)))
        # Each axis that is no mere noise counts alike, or the DNA's quality would drown the batch.
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        sizes = np.maximum(sizes, 1e-6)
        signal = np.maximum(1 - (np.median(sizes) / sizes[:_AXES]) ** 2, 0)
        self.axes = right[:_AXES].T * signal / sizes[:_AXES]
        places = left[:, :_AXES] * signal
        self.places = places / np.linalg.norm(places, axis=1, keepdims=True).clip(1e-6)

    def _scaled(self, signature: list[int], failed: list[int]) -> Array:
        """The bins that failed get no say, or the carriers of a deletion would make a batch."""
        is_judged = np.isin(self.steps, failed) | np.isin(self.steps - 1, failed)
        return np.asarray(((signature - self.centre) / self.scale).clip(-6, 6) * ~is_judged)

    def comparable(self, own: Trace, checksum: int, batch: str) -> Array:
        """The others of its batch, if the reference has enough; or else those most like it."""
        others = np.flatnonzero(self.members != checksum)
        mates = others[np.array(self.genes.batches)[others] == batch]
        if batch and len(mates) >= _FEWEST_SHARING:
            return np.asarray(mates)
        if len(others) < _FEWEST_TO_LEARN:
            return others[:0]
        place = self._scaled(own.signature, own.failed) @ self.axes
        return others[np.argsort(-self.places[others] @ place, kind="stable")[:_NEAREST]]

    def unreliable(self, values: Array, fit: Fit, bins: Bins, batch: str) -> Array:
        """The bins that fail in half of the samples that are comparable to this one."""
        own = trace_of(values, fit, bins._replace(islands=np.array(self.genes.islands)))
        assert own is not None
        peers = self.comparable(own, identity(values), batch)
        failed = [at for peer in peers for at in self.genes.failed[peer]]
        counts = np.bincount(np.array(failed, int))
        return np.flatnonzero(counts >= max(len(peers) / 2, _FEWEST_SHARING))
