"""The `refine` method for targeted gene panels, whose probes lie in widely separated clusters.

The probes of a cluster share an error, so it counts as one measurement however many they are.
Each cluster is first segmented on its own, into *pieces*. Neighbouring pieces are then merged by
penalised least squares, using that shared error: first within clusters, and then across the gaps
between them. A *barrier* is the start of a chromosome, or a gap of the user's `max_gap`, and pieces
are never merged across one.
"""

from itertools import pairwise

import numpy as np

from streamhaar.method.records import NORMAL_MAD, SegmentArray, Segmented, Signal
from streamhaar.method.refine.segmenting import segment
from streamhaar.method.settings import Settings
from streamhaar.method.target_clusters import MIN_CLUSTER_GAP
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray

# In log2 units. The error that a cluster's probes share, where no reference has measured it.
_DEFAULT_SHARED_ERROR = 0.05

# A sample's errors are rescaled to fit its own data. The expected errors count as this many pairs
# of neighbouring clusters in that estimate, and the factor is never below _MIN_ERROR_SCALE.
_PRIOR_PAIRS = 5
_MIN_ERROR_SCALE = 0.25

# In bases. The expected distance between the breakpoints of a tumour.
_BREAKPOINT_SPACING = 100e6

# The cost of one more free mean, in twice the log-likelihood.
_NEW_MEAN_COST = 4.0

# In log2 units. A piece may always be merged into a level within _CLOSE_LOG2 of its own mean, and
# never into one more than _HALF_COPY_LOG2 away.
_CLOSE_LOG2 = 0.1
_HALF_COPY_LOG2 = 0.3


def segment_gene_panel(
    signal: Signal,
    shared_error: FloatArray,
    coordinates: tuple[IntArray, IntArray],
    bounds: IntArray,
    cluster_bounds: IntArray,
    gaps: IntArray,
    settings: Settings,
) -> Segmented:
    """Segment one whole sample of a targeted panel.

    Args:
        signal: The sample.
        shared_error: For each probe, the error that it shares with its cluster, in log2 units. It
            is NaN where no reference has measured it.
        coordinates: The probes' starts, and their ends, in bases.
        bounds: The index of each chromosome's first probe, and then the end of the last.
        cluster_bounds: The same for the clusters.
        gaps: The indices of the probes that follow a gap which no segment may span.
        settings: The segmentation settings.
    """
    pieces, sigmas = segment(signal, bounds, np.union1d(cluster_bounds, gaps), settings, None)
    if not len(pieces):
        return Segmented(pieces, sigmas)
    barriers = np.union1d(bounds, gaps)
    distances = _distances_to_previous(pieces, coordinates, barriers)
    is_measured = shared_error > 0
    errors = np.where(is_measured, shared_error, _DEFAULT_SHARED_ERROR)
    errors *= _error_scale(pieces["mean"], errors[pieces["first"]], distances >= MIN_CLUSTER_GAP)

    # Merge within clusters. The parts of a gene deviate as whole genes do, and a breakpoint inside
    # one is rare.
    is_inside = (distances < MIN_CLUSTER_GAP) & is_measured[pieces["first"]]
    inner_distances = np.where(is_inside, distances, np.nan)
    with_errors = _with_shared_errors(pieces, errors)
    pieces = _merge_pieces(pieces, with_errors, inner_distances, settings, _HALF_COPY_LOG2)

    # A lone amplicon fails if there is a variant under its primer, so its depth alone proves no
    # loss. Its faults are its own, too, and so no smaller in a quiet sample.
    pieces = _with_shared_errors(pieces, errors)
    is_lone = pieces["probes"] == 1
    lone_errors = np.fmax(-pieces["mean"] / 2, shared_error[pieces["first"]])
    pieces["se"][is_lone] = np.maximum(pieces["se"], lone_errors)[is_lone]

    # Merge across the gaps between clusters.
    distances = _distances_to_previous(pieces, coordinates, barriers)
    outer_distances = np.where(distances >= MIN_CLUSTER_GAP, distances, np.nan)
    return Segmented(_merge_pieces(pieces, pieces, outer_distances, settings, _CLOSE_LOG2), sigmas)


def _distances_to_previous(
    pieces: SegmentArray, coordinates: tuple[IntArray, IntArray], barriers: IntArray
) -> FloatArray:
    """Return each piece's distance in bases from the one before, or NaN across a barrier."""
    probe_starts, probe_ends = coordinates
    starts = probe_starts[pieces["first"]].astype(np.int64)
    ends = probe_ends[pieces["stop"] - 1]
    distances = np.append(0, starts[1:] - ends[:-1])
    barriers_passed = np.searchsorted(barriers, pieces["first"], "right")
    is_connected = np.diff(barriers_passed, prepend=-1) == 0
    return np.where(is_connected, distances, np.nan)


def _with_shared_errors(pieces: SegmentArray, errors: FloatArray) -> SegmentArray:
    """Return a copy in which no piece's standard error is below its first probe's shared error."""
    pieces = pieces.copy()
    pieces["se"] = np.fmax(pieces["se"], errors[pieces["first"]])
    return pieces


def _error_scale(means: FloatArray, errors: FloatArray, starts_cluster: BoolArray) -> float:
    """Return the ratio of this sample's errors to the expected `errors` of its pieces.

    Most neighbouring clusters have the same copy number, so the median step between them is noise.
    """
    z_scores = np.abs(np.diff(means)) / np.hypot(errors[1:], errors[:-1])
    ratios = z_scores[starts_cluster[1:]] / NORMAL_MAD
    median = float(np.median(np.append(ratios, np.ones(_PRIOR_PAIRS))))
    return max(median, _MIN_ERROR_SCALE)


def _merge_pieces(
    pieces: SegmentArray,
    pieces_to_fit: SegmentArray,
    distances: FloatArray,
    settings: Settings,
    tolerance: float,
) -> SegmentArray:
    """Merge neighbouring pieces according to their best partition.

    Args:
        pieces: The pieces to merge.
        pieces_to_fit: The same pieces, with the standard errors by which to judge a partition.
        distances: Each piece's distance in bases from the one before, or NaN to keep them apart.
        settings: The settings, of which `penalty` is used.
        tolerance: See `best_piece_partition`.
    """
    # The prior odds of a breakpoint in each gap, if breakpoints follow a Poisson process.
    expected_breakpoints = np.clip(np.nan_to_num(distances) / _BREAKPOINT_SPACING, 1e-9, 1)
    prior_odds = np.expm1(expected_breakpoints)
    costs = settings.penalty * (_NEW_MEAN_COST - 2 * np.log(prior_odds))

    merged: list[SegmentArray] = []
    run_starts = np.flatnonzero(np.isnan(distances))
    for first, stop in pairwise([*run_starts, len(pieces)]):
        run = pieces[first:stop]
        cuts = best_piece_partition(pieces_to_fit[first:stop], costs[first:stop], tolerance)
        merged.extend(_pool_pieces(run[start:end]) for start, end in pairwise(cuts))
    return np.concatenate(merged)


def best_piece_partition(pieces: SegmentArray, costs: FloatArray, tolerance: float) -> list[int]:
    """Partition pieces so as to minimise chi-squared plus the costs, by dynamic programming.

    Args:
        pieces: The pieces, of which `mean`, `se` and `weight` are used.
        costs: The cost of a breakpoint before each piece.
        tolerance: The distance in log2 units within which a piece never contradicts a merged mean.

    Returns:
        The index of each group's first piece, and then the number of pieces.
    """
    # For the first n pieces, the least total cost and the start of the last group.
    best_costs = np.zeros(len(pieces) + 1)
    best_costs[1] = costs[0]
    last_starts = [0, 0]
    for stop in range(2, len(pieces) + 1):
        totals = best_costs[:stop] + costs[:stop] + _suffix_chi_squared(pieces[:stop], tolerance)
        last_starts.append(int(totals.argmin()))
        best_costs[stop] = totals.min()
    cuts = [len(pieces)]
    while cuts[-1]:
        cuts.append(last_starts[cuts[-1]])
    return cuts[::-1]


def _suffix_chi_squared(pieces: SegmentArray, tolerance: float) -> FloatArray:
    """Return, for each i, the chi-squared of giving `pieces[i:]` a single mean.

    It is infinite if any of those pieces would contradict the merged mean: however noisy, a gene is
    never given a change that its own probes do not show.
    """
    backwards = pieces[::-1]
    means = backwards["mean"]
    precisions = backwards["se"] ** -2.0
    shifts = means - means[0]
    squares = np.cumsum(precisions * shifts**2)
    chi_squared = squares - np.cumsum(precisions * shifts) ** 2 / np.cumsum(precisions)

    merged_means = np.cumsum(means * backwards["weight"]) / np.cumsum(backwards["weight"])
    furthest_above = np.maximum.accumulate(means) - merged_means
    furthest_below = merged_means - np.minimum.accumulate(means)
    allowed = np.clip(np.abs(merged_means) * 2 / 3, tolerance, _HALF_COPY_LOG2)
    chi_squared[np.maximum(furthest_above, furthest_below) > allowed] = np.inf
    chi_squared[0] = 0  # A single piece fits exactly.
    return np.asarray(chi_squared[::-1])


def _pool_pieces(pieces: SegmentArray) -> SegmentArray:
    """Return an array of one segment that covers all the pieces."""
    if len(pieces) == 1:
        return pieces
    shares = pieces["weight"] / pieces["weight"].sum()
    pooled = pieces[:1].copy()
    pooled["stop"] = pieces["stop"][-1]
    pooled["probes"] = pieces["probes"].sum()
    pooled["weight"] = pieces["weight"].sum()
    pooled["mean"] = shares @ pieces["mean"]
    pooled["se"] = np.linalg.norm(shares * pieces["se"])
    return pooled
