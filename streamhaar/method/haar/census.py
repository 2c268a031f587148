"""A higher floor for the scan, from a count of its peaks.

If at most k of a subband's m peaks can pass, none passes with a p-value above q k / m. Noise
hardly ever reaches that, so a scan with this floor hands on little but the real steps.
"""

from typing import Any

import numpy as np

from streamhaar.method.haar.plan import height_with
from streamhaar.method.haar.records import PEAKS, Plan, Scan
from streamhaar.method.records import Array


def census(scan: Scan, stretches: Array, bounds: Array, plan: Plan) -> Array:
    """Bounds on k and m, as (2, sample, chromosome, level). Those of a sample's reads add up."""
    samples, _, levels = shape = scan.trends.shape
    owners = np.repeat(np.arange(scan.sizes.size), np.diff(scan.spans[:, :, PEAKS]).ravel())
    cells = owners * levels + scan.peaks["level"] - plan.min_level
    tall = np.bincount(cells, minlength=scan.trends.size).reshape(shape)
    unseen = 2 * plan.margin + 2  # at a stretch's ends, where any position might be a tall peak
    counts = np.zeros((2, samples, len(bounds) - 1, levels), np.int64)
    chromosomes: Any = (slice(None), slice(None), _chromosomes(stretches, bounds))
    np.add.at(counts, chromosomes, [tall + unseen, scan.trends["peaks"]])
    return counts


def raised(brackets: Array, counts: Array, stretches: Array, bounds: Array, plan: Plan) -> Array:
    """The brackets for one read, with the lowest floor that any of its subbands needs."""
    tall, peaks = counts[:, :, _chromosomes(stretches, bounds)]
    shares = (tall / np.maximum(peaks, tall)).max(axis=(1, 2), initial=1e-300)
    heights = [height_with(plan.q * share) for share in shares]
    higher = brackets.copy()
    if plan.critical > 0:
        higher["floor"] *= np.array(heights)[:, None] / plan.critical
    return higher


def _chromosomes(stretches: Array, bounds: Array) -> Array:
    return np.searchsorted(bounds, stretches[:-1], "right") - 1
