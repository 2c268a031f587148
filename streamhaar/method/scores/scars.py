"""The three scars of homologous recombination deficiency.

A chromosome is a table of segments in order, with the columns below.
"""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.records import Array

START, END, MAJOR, MINOR = range(4)
_LOH = 15_000_000  # bases (Abkevich et al. 2012)
_TAI = 1_000_000  # (Birkbak et al. 2012)
_LST, _LST_GAP = 10_000_000, 3_000_000  # (Popova et al. 2012)


@leaf
def _joined(rows: Array, shortest: int, joins_short: bool) -> int:
    """Drop the short and join equal neighbours, in place, from the left. Returns how many stay."""
    kept = 0
    for i in range(len(rows)):
        is_long, last = rows[i, END] - rows[i, START] >= shortest, rows[max(kept - 1, 0)]
        is_equal = kept > 0 and last[MAJOR] == rows[i, MAJOR] and last[MINOR] == rows[i, MINOR]
        if is_equal and (is_long or joins_short):
            last[END] = rows[i, END]
        elif is_long:
            for column in range(4):
                rows[kept, column] = rows[i, column]
            kept += 1
    return kept


@leaf
def _loh(rows: Array) -> int:
    count, start, has_both = 0, -1, False
    for i in range(len(rows)):
        has_both |= rows[i, MINOR] > 0
        if rows[i, MINOR] == 0 and rows[i, MAJOR] > 0:
            start = rows[i, START] if start < 0 else start
            if i + 1 == len(rows) or rows[i + 1, MINOR] > 0 or rows[i + 1, MAJOR] == 0:
                count, start = count + (rows[i, END] - start > _LOH), -1
    return count if has_both else 0


@leaf
def _commonest_total(rows: Array) -> int:
    """Above 0, by length."""
    best = most = 0
    for row in rows:
        held = 0
        for other in rows:
            if other[MAJOR] + other[MINOR] == row[MAJOR] + row[MINOR] > 0:
                held += other[END] - other[START]
        if held > most:
            best, most = row[MAJOR] + row[MINOR], held
    return best


@leaf
def _is_imbalanced(row: Array, usual: int) -> bool:
    if usual > 1 and usual % 2:  # an odd total cannot be even, so the usual state is no scar
        return bool(row[MAJOR] + row[MINOR] != usual or row[MINOR] == 0)
    return bool(row[MAJOR] != row[MINOR])


@step
def _copied(rows: Array, after: int, before: int) -> Array:
    """Those that reach between the two bases."""
    some, count = empty((len(rows), 4), np.int64), 0
    for row in rows:
        if row[END] > after and row[START] < before:
            for column in range(4):
                some[count, column] = row[column]
            count += 1
    return some[:count]


@step
def _tai(rows: Array, centromere: Array) -> int:
    room = _copied(rows, -1, rows[-1, END])
    rows = room[: _joined(room, _TAI, False)]
    if len(rows) < 2:
        return 0
    usual = _commonest_total(rows)
    at_start = _is_imbalanced(rows[0], usual) and rows[0, END] < centromere[0]
    return int(at_start) + int(_is_imbalanced(rows[-1], usual) and rows[-1, START] > centromere[1])


@step
def _lst(rows: Array, centromere: Array) -> int:
    p, q, count = _copied(rows, -1, centromere[0]), _copied(rows, centromere[1], rows[-1, END]), 0
    if len(p):
        p[-1, END] = centromere[0]
    if len(q):
        q[0, START] = centromere[1]
    for whole in (p, q):
        arm = whole[: _joined(whole, 0, True)]
        for i in range(1, _joined(arm, _LST_GAP, True)):
            shorter = min(arm[i - 1, END] - arm[i - 1, START], arm[i, END] - arm[i, START])
            count += shorter >= _LST and arm[i, START] - arm[i - 1, END] < _LST_GAP
    return count


@kernel
def scars_of(sample: Array, chrom: Array, rows: Array, centromeres: Array, count: int) -> Array:
    """(sample, 3): HRD-LOH, telomeric imbalances, and large-scale transitions."""
    scars, first = zeros((count, 3), np.float64), 0
    while first < len(rows):
        stop = first
        while stop < len(rows) and sample[stop] == sample[first] and chrom[stop] == chrom[first]:
            stop += 1
        own, centromere, found = rows[first:stop], centromeres[chrom[first]], scars[sample[first]]
        found[0] += _loh(own)
        found[1] += _tai(own, centromere)
        found[2] += _lst(own, centromere)
        first = stop
    return scars
