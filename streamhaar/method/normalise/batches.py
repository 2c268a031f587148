"""Finding the bins of a targeted panel that fail in some batches only, as with new primer lots.

A bin is unreliable in a sample if it fails in many of the reference samples that were prepared in
the same way. A real deletion of a few exons may recur too, but not in most of a batch. Whole genes
are never judged like this, because a batch may consist of one tumour type.

An island is a cluster of bins, usually one gene. A sample's *signature* is a list of log2 steps
between neighbouring bins of an island. Copy number leaves those steps alone, so they show the
batch where the sample sheet does not.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamhaar.method.normalise.model import sample_checksum
from streamhaar.method.normalise.records import Bins, GenePanel, IslandSummary, SampleFit
from streamhaar.method.normalise.sample import log2_values
from streamhaar.method.target_clusters import cluster_means
from streamhaar_storage.array_types import FloatArray, IntArray

# A bin has failed if it lies this far below its island, both in log2 and in standard deviations.
_FAILURE_LOG2 = 0.7
_FAILURE_SIGMAS = 4.0

_MAX_SIGNATURE_STEPS = 512
_SIGNATURE_UNIT = 0.05  # log2; a signature is stored as integers
_MAX_STEP_LOG2 = 8.0
_MAX_STANDARDISED_STEP = 6  # in median absolute deviations
_MAX_COMPONENTS = 24  # principal components in which signatures are compared
_NEIGHBOURS = 6  # reference samples that stand in for an unknown batch
_MIN_SHARING_SAMPLES = 3  # others that must share a failure; two may be relatives
_MIN_SAMPLES_FOR_NEIGHBOURS = 30  # among fewer, the nearest are not much nearer than the rest


def summarise_islands(values: FloatArray, fit: SampleFit, bins: Bins) -> IslandSummary | None:
    """Summarise a sample from its raw `values` and its fit. Return None if there are no islands."""
    islands = bins.islands
    if islands is None:
        return None
    shortfall = np.zeros(len(fit.log2))
    for first, stop in pairwise(islands):
        island_log2 = fit.log2[first:stop]
        if np.isfinite(island_log2).any():
            shortfall[first:stop] = min(float(np.nanmedian(island_log2)), 0) - island_log2
    threshold = np.maximum(_FAILURE_LOG2, _FAILURE_SIGMAS * np.sqrt(fit.variance))
    failed = np.flatnonzero(shortfall > threshold)
    means = cluster_means(np.where(bins.autosomal, fit.log2, np.nan), 1 / fit.variance, islands)
    signature = _signature(log2_values(values, bins.is_depth), _signature_bins(islands))
    return IslandSummary(means, signature.tolist(), failed.tolist())


def _signature_bins(islands: ArrayLike) -> IntArray:
    """Return an evenly spaced sample of the bins that are not the first of their island."""
    inner = np.setdiff1d(np.arange(np.max(islands)), islands)
    return inner[:: len(inner) // _MAX_SIGNATURE_STEPS + 1]


def _signature(logs: FloatArray, signature_bins: IntArray) -> IntArray:
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(logs[signature_bins] - logs[signature_bins - 1])
    steps = steps.clip(-_MAX_STEP_LOG2, _MAX_STEP_LOG2)
    return np.asarray((steps / _SIGNATURE_UNIT).round(), int)


class BatchMatcher:
    """Finds the reference samples of a sample's batch, and the bins that fail among them.

    Signatures are compared by their cosine similarity in whitened principal components.
    `members` holds the checksums of the reference samples, in the order that `genes` has them.
    """

    def __init__(self, genes: GenePanel, members: list[int]) -> None:
        self.genes = genes
        self.members = np.array(members)
        self.signature_bins = _signature_bins(genes.islands)
        signatures = np.array(genes.signatures, float)
        self.centre = np.median(signatures, axis=0)
        self.scale = np.maximum(np.median(np.abs(signatures - self.centre), axis=0), 1)
        standardised = np.array(list(map(self._standardise, genes.signatures, genes.failed)))

        # All components that stand above the noise count alike, or DNA quality would drown out
        # the batch.
        left, singular_values, right = np.linalg.svd(standardised, full_matrices=False)
        singular_values = np.maximum(singular_values, 1e-6)
        leading = singular_values[:_MAX_COMPONENTS]
        signal_fraction = np.maximum(1 - (np.median(singular_values) / leading) ** 2, 0)
        self.projection = right[:_MAX_COMPONENTS].T * signal_fraction / leading
        coordinates = left[:, :_MAX_COMPONENTS] * signal_fraction
        norms = np.linalg.norm(coordinates, axis=1, keepdims=True).clip(1e-6)
        self.member_directions = coordinates / norms

    def _standardise(self, signature: list[int], failed: list[int]) -> FloatArray:
        """Return a signature as robust z-scores, with 0 for the steps that touch a failed bin.

        Those steps are ignored because the carriers of a deletion would otherwise form a batch.
        """
        bins = self.signature_bins
        touches_failure = np.isin(bins, failed) | np.isin(bins - 1, failed)
        z_scores = (signature - self.centre) / self.scale
        z_scores = z_scores.clip(-_MAX_STANDARDISED_STEP, _MAX_STANDARDISED_STEP)
        return np.asarray(z_scores * ~touches_failure)

    def _peers(self, summary: IslandSummary, checksum: int, batch: str) -> IntArray:
        """Return the other members of a sample's batch, or if they are too few, its nearest."""
        others = np.flatnonzero(self.members != checksum)
        batch_mates = others[np.array(self.genes.batches)[others] == batch]
        if batch and len(batch_mates) >= _MIN_SHARING_SAMPLES:
            return np.asarray(batch_mates)
        if len(others) < _MIN_SAMPLES_FOR_NEIGHBOURS:
            return others[:0]
        coordinates = self._standardise(summary.signature, summary.failed) @ self.projection
        dissimilarity = -self.member_directions[others] @ coordinates
        return others[np.argsort(dissimilarity, kind="stable")[:_NEIGHBOURS]]

    def unreliable(self, values: FloatArray, fit: SampleFit, bins: Bins, batch: str) -> IntArray:
        """Return the bins that fail in at least half of a sample's peers. `batch` may be empty."""
        panel_bins = bins._replace(islands=np.array(self.genes.islands))
        summary = summarise_islands(values, fit, panel_bins)
        assert summary is not None
        peers = self._peers(summary, sample_checksum(values), batch)
        failures = []
        for peer in peers:
            failures += self.genes.failed[peer]
        counts = np.bincount(np.array(failures, int))
        return np.flatnonzero(counts >= max(len(peers) / 2, _MIN_SHARING_SAMPLES))
