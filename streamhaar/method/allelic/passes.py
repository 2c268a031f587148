"""The passes over all of a sample's sites, but for the fit itself."""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf
from streamhaar.method.records import Array
from streamhaar.method.refine.evidence import POINTS, UNIT, Evidence, summit

CELLS = 64  # from the middle band to the edge
_LINKED = 8  # sites of a run that count as one


@kernel
def centre(baf: Array, aa: float, ab: float, bb: float) -> None:
    """In place: the middle band goes to 0, and the others to 0.5 on each side."""
    below, above = 0.5 / (ab - aa), 0.5 / (bb - ab)
    for i in range(len(baf)):
        baf[i] = (baf[i] - ab) * (below if baf[i] < ab else above)


@kernel
def cells_of(offset: Array) -> Array:
    cells = empty(len(offset), np.int32)
    for i in range(len(offset)):
        cells[i] = np.int32(min(abs(offset[i]) * (2 * CELLS), CELLS - 1.0))
    return cells


@kernel
def upper_sums(offset: Array, cells: Array, chances: Array) -> tuple[float, float]:
    """Over the upper sites: their cells' chances times the way to the edge, and those alone."""
    total = weight = 0.0
    for i in range(len(offset)):
        chance = chances[np.uint32(cells[i])] * np.float64(offset[i] > 0)
        total, weight = total + chance * (0.5 - offset[i]), weight + chance
    return total, weight


@kernel
def thinned(cells: Array, goes_on: Array, reach: int) -> Array:
    """Neighbouring sites are inherited together, so a run of homozygotes says far less than so
    many independent sites would. Those within `reach` of its ends are kept, and a few between.

    `goes_on` is a mask for each cell, 0 where it ends a run. A branch would be mispredicted.
    """
    kept, since, until = empty(len(cells), np.bool_), 0, 0
    for i in range(np.uint64(len(cells))):
        since = (since + 1) & goes_on[np.uint32(cells[i])]
        kept[i] = (since <= reach) | (since % _LINKED == 0)
    for back in range(len(cells)):
        at = np.uint64(len(cells) - 1 - back)
        until = (until + 1) & goes_on[np.uint32(cells[at])]
        kept[at] |= until <= reach
    return kept


@leaf
def _best(scores: Array, counts: Array, evidence: Evidence) -> tuple[float, float]:
    """The best point for so many sites in each cell, and how far the last falls short of it."""
    total = evidence.totals[1]
    total[:] = 0
    for cell in range(len(counts)):
        if counts[cell]:
            for point in range(POINTS):
                total[point] += counts[cell] * scores[cell, point]
    best, at = summit(evidence, 0, 1)
    return at, best - 2 * total[-1] / UNIT


@kernel
def summits_of(
    scores: Array, is_het: Array, cells: Array, spans: Array, used: Array, fitted: Array
) -> Array:
    """(3, span of sites): the best point, the last point's shortfall, and the heterozygotes.

    The bands are measured on all `used` sites, since the `fitted` ones lie nearer the middle. The
    shortfall is the less of the two.
    """
    found, counts = zeros((3, len(spans)), np.float64), empty((2, len(scores)), np.int32)
    evidence = Evidence(zeros((2, POINTS), np.int32), zeros(2, np.int64), 0.0, 0.0)
    evidence.sites[1] = 1
    for s in range(len(spans)):
        counts[:] = 0
        for site in range(np.uint64(spans[s, 0]), np.uint64(spans[s, 1])):
            counts[0, np.uint32(cells[site])] += used[site]
            counts[1, np.uint32(cells[site])] += fitted[site]
        point, shortfall = _best(scores, counts[0], evidence)
        found[0, s], found[1, s] = point, min(shortfall, _best(scores, counts[1], evidence)[1])
        for cell in range(len(scores)):
            found[2, s] += counts[0, cell] * is_het[cell, int(np.rint(point))]
    return found
