"""`refine`: Haar peaks are only candidates, and least squares chooses among them.

It works on one chromosome of one sample at a time, whole, so no chunking can change it.
"""

import math
from itertools import pairwise

import numpy as np

from ..haar.plan import make_plan
from ..haar.segmenting import scan_mirrored
from ..records import SEGMENT, Array, Segmented, Signal
from ..settings import Settings
from ..signal import as_signal, mirrored, valid_probes
from .partition import best_partition
from .polish import accumulate, clip_outliers, measure, prune, relocate
from .scales import noise_by_level, spread

_CLIP, _CANDIDATE = 3.0, 2.5  # in sigmas
_FINE_LEVELS, _MOST_LEVELS = 3, 9  # whose noise is measured
_FEWEST_PROBES = 10_000  # a short chromosome is still one of many, so its penalty is no lower
_FIRST_FIT = 0.75  # of the penalty: pruning can only take away, and candidates are not yet in place
_WAVES = 2.5  # how many times over a segment pays for the noise that its scale adds


@np.errstate(over="ignore", invalid="ignore")  # from huge values, which clipping then removes
def segment(signal: Signal, bounds: Array, settings: Settings, tile: int | None) -> Segmented:
    """One sample's chromosome. Any inner `bounds` are gaps, which no segment spans."""
    span = slice(bounds[0], bounds[-1])
    valid = valid_probes(signal, span)[0]
    index = np.arange(span.start, span.stop) if valid.all() else span.start + np.flatnonzero(valid)
    if not len(index):
        return Segmented(np.empty(0, SEGMENT), np.full((1, 1, 2), np.nan))
    picked = span if len(index) == span.stop - span.start else index
    values, weight, intensity = (
        track[0, picked].astype(np.float64, copy=False) if track.size else None for track in signal
    )
    assert values is not None
    dim = None if intensity is None else intensity < settings.dim_threshold
    sigmas = _group_noise(values, None, dim)
    arms = np.unique(np.searchsorted(index, bounds))
    trust = _trust(values, weight, dim)
    sigma = sigmas[0] if trust is None and dim is None else _group_noise(values, trust, None)[0]
    cuts = _cuts(values, trust, float(sigma), arms, settings.penalty) if sigma > 0 else arms
    segments = measure(*as_signal(values, weight)[:2], index, cuts, sigmas[0])
    return Segmented(segments, sigmas[None, None])


def _group_noise(values: Array, weight: Array | None, dim: Array | None) -> Array:
    """Level 0's noise where no probe is dim, and where one is."""
    if dim is None and weight is None and len(values) > 1:  # a sample of the steps will do
        stride = len(values) // 16_384 * 2 + 1
        if typical := spread(
            (values[1::stride] - values[:-1:stride]) * math.sqrt(0.5), fallback=False
        ):
            return np.full(2, typical)
    steps = np.diff(values)
    steps *= math.sqrt(0.5) if weight is None else (1 / weight[1:] + 1 / weight[:-1]) ** -0.5
    if dim is None or not 10 <= (noisy := dim[1:] | dim[:-1]).sum() <= len(steps) - 10:
        return np.full(2, spread(steps))
    return np.array([spread(steps[~noisy]), spread(steps[noisy])])


def _trust(values: Array, weight: Array | None, dim: Array | None) -> Array | None:
    """One weight for each probe, from all the side information."""
    if weight is not None:
        # Cumulative sums must not lose a small weight beside a huge one.
        weight = (weight / np.median(weight[:: len(weight) // 4096 + 1])).clip(1e-4, 1e4)
    if dim is None:
        return weight
    quiet, noisy = _group_noise(values, weight, dim)
    if not 0 < quiet < noisy:
        return weight
    # Only the steps between two dim probes show their noise undiluted.
    both = (dim[1:] & dim[:-1]).sum() / (dim[1:] | dim[:-1]).sum()
    variance = 1 + ((noisy / quiet) ** 2 - 1) * 2 / (1 + both)
    return np.where(dim, max(1 / variance, 1e-3), 1.0) * (1.0 if weight is None else weight)


def _cuts(values: Array, weight: Array | None, sigma: float, arms: Array, penalty: float) -> Array:
    clipped = _clipped(values, weight, sigma)
    weights, totals = accumulate(clipped, np.empty(0) if weight is None else weight)
    cost = penalty * 2 * math.log(max(len(values), _FEWEST_PROBES))
    levels = min(max((len(values) // 8).bit_length() - 1, 1), _MOST_LEVELS)

    fine = noise_by_level(weights, totals, min(levels, _FINE_LEVELS))
    peaks = np.sort(np.append(_candidates(clipped, weight, _CANDIDATE * fine[-1]), arms))
    candidates = peaks[np.diff(peaks, prepend=-1) > 0]  # np.unique hashes, many times more slowly
    fits = []
    for first, stop in pairwise(arms):
        in_arm = candidates[slice(*np.searchsorted(candidates, [first, stop + 1]))]
        kept = in_arm[
            best_partition(weights[in_arm], totals[in_arm], _FIRST_FIT * cost * fine[-1] ** 2)
        ]
        fits.append(relocate(weights, totals, kept))

    # Between the clear steps, whatever grows with scale is waves.
    clear = np.unique(
        np.concatenate([cuts[prune(weights, totals, cuts, cost * fine**2)] for cuts in fits])
    )
    costs = cost * (1 + _WAVES * (noise_by_level(weights, totals, levels, clear) ** 2 - 1))
    for number, cuts in enumerate(fits):
        for _ in range(2):
            if not (strong := prune(weights, totals, cuts, costs)).all():
                cuts = fits[number] = relocate(weights, totals, cuts[strong])
    return np.unique(np.concatenate(fits))


def _clipped(values: Array, weight: Array | None, sigma: float) -> Array:
    """Without outliers, centred, and in sigmas."""
    centre = float(np.median(values[:: len(values) // 1024 + 1]))
    return clip_outliers(*as_signal(values, weight)[:2], centre, sigma, _CLIP)


def _candidates(values: Array, weight: Array | None, floor: float) -> Array:
    """Peaks above the floor at every level. Coarser levels scan means of 8, 64, ... probes."""
    ranks, block, lowest = [], 1, 0
    while len(values) >= 1 << lowest:
        plan = make_plan(
            Settings(levels=(lowest, 5)), np.array([0, len(values)]), weight is not None, False
        )
        padded = mirrored(values, weight, margin=plan.margin)
        ranks.append(block * scan_mirrored(padded, floor / math.sqrt(block), plan).peaks["rank"])
        whole = len(values) // 8 * 8
        eighths = np.full(8, 1 / 8)
        if weight is None:
            values = np.einsum("ij,j", values[:whole].reshape(-1, 8), eighths)
        else:
            values = (
                np.einsum("ij,ij->i", values[:whole].reshape(-1, 8), weight[:whole].reshape(-1, 8))
                / 8
            )
            weight = np.einsum("ij,j", weight[:whole].reshape(-1, 8), eighths)
            values /= weight
        block, lowest = 8 * block, 3
    return np.concatenate(ranks)
