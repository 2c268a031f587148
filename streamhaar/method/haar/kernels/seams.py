"""What no stretch could scan by itself: the probes where two stretches meet, and the ends.

Each stretch hands on its edges. Laid end to end, with a chromosome's ends mirrored, they make a
short signal that goes through the same scan. So no read needs its neighbours, however many
probes are missing in between.
"""

import numpy as np

from streamhaar.method.haar.kernels.scan import unpack
from streamhaar.method.haar.records import EDGE, EDGES, Plan, Scan
from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel, leaf
from streamhaar.method.jit.tables import extended
from streamhaar.method.records import Array


@leaf
def _mirrored(place: int, size: int) -> int:
    place %= 2 * size
    return place if place < size else 2 * size - 1 - place


@kernel
def lay_seams(scan: Scan, chromosomes: Array, plan: Plan) -> tuple[Array, Array]:
    """Each sample's row of edge probes, and the bounds of its seams within that row.

    Chromosome c is stretches chromosomes[c] to chromosomes[c + 1]. It has a seam before each
    stretch and one after the last, so the seam before stretch s is number s + c.
    """
    samples, stretches = scan.sizes.shape
    margin, count = plan.margin, len(chromosomes) - 1
    width = 0
    for sample in range(samples):
        edges = 0
        for s in range(stretches):
            edges += scan.spans[sample, s, EDGES, 1] - scan.spans[sample, s, EDGES, 0]
        width = max(width, edges + 2 * margin * count)
    rows = zeros((samples, width), EDGE)
    bounds = zeros((samples, stretches + count + 1), np.int64)
    for sample in range(samples):
        row, used = rows[sample], 0
        for c in range(count):
            begin = stop = used + margin
            for s in range(chromosomes[c], chromosomes[c + 1]):
                stretch = unpack(scan, sample, s)
                if stretch.size > 2 * margin:  # the seam ends with its head
                    used = stop + 2 * margin
                bounds[sample, s + c + 1] = used
                _, stop = extended(row, stop, stretch.edges)
            if stop > begin:
                for i in range(margin):
                    row[begin - 1 - i] = row[begin + _mirrored(i, stop - begin)]
                    row[stop + i] = row[stop - 1 - _mirrored(i, stop - begin)]
                used = stop + margin
            bounds[sample, chromosomes[c + 1] + c + 1] = used
    return rows, bounds
