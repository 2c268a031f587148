"""One chromosome's Haar subbands, and what the threshold makes of them."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamhaar.method.haar import segmenting as haar
from streamhaar.method.haar.kernels.inspection import passing, transform
from streamhaar.method.haar.plan import make_plan
from streamhaar.method.haar.records import Plan
from streamhaar.method.records import Array, Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import mirrored, valid_probes


class Verdict(NamedTuple):
    level: int
    kept: Array  # probes
    threshold: float  # in sigmas


def _prepared(signal: Signal, settings: Settings) -> tuple[Array, Signal, Plan]:
    index = np.flatnonzero(valid_probes(signal, slice(None))[0])
    bounds = np.array([0, max(len(index), 1)])
    plan = make_plan(settings, bounds, signal.weight.size > 0, signal.intensity.size > 0)
    tracks = (track[0, index] if track.size else None for track in signal)
    return index, mirrored(*tracks, margin=plan.margin if len(index) else 0), plan


def subbands_of(signal: Signal, levels: tuple[int, int]) -> Array:
    """(level, probe) for one sample's chromosome. NaN at missing probes and skipped levels."""
    index, padded, plan = _prepared(signal, Settings(levels=levels))
    subbands = np.full((levels[1] - levels[0] + 1, signal.log2.shape[1]), np.nan)
    if len(index) and plan.min_level <= plan.max_level:
        coefficients = transform(padded, plan._replace(tile=len(index)))
        subbands[: len(coefficients), index] = coefficients
    return subbands


def verdicts(signal: Signal, settings: Settings, sigmas: Array) -> list[Verdict]:
    index, padded, plan = _prepared(signal, replace(settings, method="haar"))
    if not len(index):
        return []
    scanned, by_level = haar.scan_mirrored(padded, 0.0, plan), []
    for level, trend in enumerate(scanned.trends[0, 0], plan.min_level):
        ranks = passing(scanned.peaks, level, trend["peaks"], sigmas, plan.q)
        p = plan.q * max(len(ranks), 1) / max(trend["peaks"], 1)
        by_level.append(Verdict(level, index[ranks], -NormalDist().inv_cdf(p / 2)))
    return by_level
