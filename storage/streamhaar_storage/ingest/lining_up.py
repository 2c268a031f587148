"""Putting sheets on one set of probes, a chromosome at a time."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from streamhaar_storage.errors import warn
from streamhaar_storage.ingest.scratch.folder import Gathering, Scratch, Spool
from streamhaar_storage.ingest.scratch.sheets import Places, Sheet
from streamhaar_storage.ingest.spooling import Spooled
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import chromosome_key, merged_order, natural_order
from streamhaar_storage.model.probes import Probes, chromosome_names

LEFT_OUT = -(1 << 62)
# The sites of a chromosome are held to so many times those of the sample that has most. A site
# that a quarter of the samples have always fits, and a cohort's size is linear in its samples.
_MOST_SITES, _FEW_SITES = 4, 100


@dataclass(frozen=True)
class Lineup:
    keys: list[str]
    probes: Probes
    # Where a sheet's rows are not simply the chromosome's probes: the offset in `spool` of each
    # row's probe number within the chromosome.
    moves: list[dict[str, int]]
    spool: Spool
    is_thinned: bool = False  # whether some rows have the number `LEFT_OUT`


class ForeignProbesError(Exception):
    def __init__(self, sheet: Sheet, chromosome: str, position: int) -> None:
        self.sheet, self.chromosome, self.position = sheet, chromosome, position


def match(known: Places, wanted: Places) -> Array:
    """Each wanted probe's number among the known, or -1. Repeats pair off in order."""
    if not len(known.position):
        return np.full(len(wanted.position), -1)
    left, right = (
        np.searchsorted(known.position, wanted.position, side) for side in ("left", "right")
    )
    nearest = left.clip(max=len(known.position) - 1)
    numbers = np.where((right > left) & (known.end[nearest] == wanted.end), left, -1)
    repeats = np.diff(wanted.position) == 0
    tied = (right - left > 1) | (np.append(repeats, False) | np.append(False, repeats))[: len(left)]
    unused: dict[tuple[int, int], list[int]] = defaultdict(list)
    for first, stop in set(zip(left[tied].tolist(), right[tied].tolist(), strict=True)):
        for number in reversed(range(first, stop)):
            unused[known.position[number], known.end[number]].append(number)
    for row in np.flatnonzero(tied):
        candidates = unused[wanted.position[row], wanted.end[row]]
        numbers[row] = candidates.pop() if candidates else -1
    return numbers


def averaged(known: Places, values: Array, wanted: Places) -> Array:
    """The mean depth over each wanted bin: each bedGraph merges its own equal neighbours."""
    if (known.position[1:] <= known.end[:-1]).any():
        return np.full(len(wanted.position), np.nan)
    edges = np.column_stack([known.position - 1, known.end]).ravel()
    bases = (known.end - known.position + 1) * np.isfinite(values)

    def within(amounts: Array) -> Array:
        so_far = np.repeat(np.append(0, amounts.cumsum()), 2)[1:-1]
        below, upto = (np.interp(at, edges, so_far) for at in (wanted.position - 1, wanted.end))
        return np.asarray(upto - below)

    covered = within(bases)
    enough = 2 * covered > wanted.end - wanted.position
    return np.where(enough, within(bases * np.nan_to_num(values)) / np.maximum(covered, 1), np.nan)


def _same(one: Places, other: Places) -> bool:
    return all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))


def _union(known: Places, more: Places) -> Places:
    if _same(known, more):
        return known
    new = match(known, more) < 0
    at = np.searchsorted(known.position, more.position[new], "right")
    return Places(*(np.insert(a, at, b[new]) for a, b in zip(known, more, strict=True)))


def shared_fraction(one: Sheet, other: Sheet) -> float:
    """Of the smaller sheet's probes."""
    common = one.pieces.keys() & other.pieces.keys()
    shared = sum(
        int((match(one.places(key)[0], other.places(key)[0]) >= 0).sum()) for key in common
    )
    return shared / min(one.rows, other.rows)


def platforms(files: list[Spooled]) -> list[list[Spooled]]:
    """Files in groups that share at least half of their probes with one of the group's first.

    Groups that share a sample are one: they are its chromosomes.
    """
    if len(files) == 1:
        return [files]
    groups: list[list[Spooled]] = []
    seen: dict[str, list[Spooled]] = {}
    fingerprints: dict[object, str] = {}
    for file in files:
        sheet = file.sheets[0]
        if (design := tuple(map(sheet.design, sheet.pieces))) not in fingerprints:
            fingerprints[design] = sheet.fingerprint()
        if (fingerprint := fingerprints[design]) not in seen:
            alike = (
                g
                for g in groups
                if any(shared_fraction(f.sheets[0], file.sheets[0]) >= 0.5 for f in g[:3])
            )
            seen[fingerprint] = next(alike, [])
            if not seen[fingerprint]:
                groups.append(seen[fingerprint])
        seen[fingerprint].append(file)
    joined: list[tuple[set[str], list[Spooled]]] = []
    for group in groups if len(groups) > 1 else ():
        names = {name for file in group for sheet in file.sheets for name in sheet.samples}
        for other in [one for one in joined if not names.isdisjoint(one[0])]:
            names, group = names | other[0], other[1] + group
            joined = [one for one in joined if one is not other]
        joined.append((names, group))
    return [group for _, group in joined] or groups


def line_up(sheets: list[Sheet], scratch: Scratch, fixed: Probes | None = None) -> Lineup:
    """On the union of the sheets' probes, or on the `fixed` probes of a store."""
    if fixed is None:
        orders = {
            tuple(s.pieces) if s.is_grouped else tuple(sorted(s.pieces, key=natural_order)): None
            for s in sheets
        }
        keys = merged_order([list(order) for order in orders])
    else:
        keys = [chromosome_key(str(name)) for name in fixed.names]
        for sheet in sheets:
            sheet.respell_as(fixed)
            for key in sheet.pieces.keys() - set(keys):
                raise ForeignProbesError(sheet, key, int(sheet.places(key)[0].position[0]))
    positions, ends, spool = Gathering(Spool(scratch)), Gathering(Spool(scratch)), Spool(scratch)
    has_end = any(sheet.has_end for sheet in sheets)
    moves: list[dict[str, int]] = [{} for _ in sheets]
    sizes, rare, has_thinned = [0], 0, False
    are_sites = fixed is None and all("baf" in sheet.tracks for sheet in sheets)

    def places_of(sheet: Sheet, key: str) -> tuple[Places, Array | None]:
        """A store that holds no ends knows its probes by their positions alone."""
        places, order = sheet.places(key)
        no_ends = fixed is not None and fixed.end is None
        return places._replace(end=places.position) if no_ends else places, order

    for number, key in enumerate(keys):
        designs: dict[object, tuple[Sheet, list[dict[str, int]]]] = {}
        for sheet, moved in zip(sheets, moves, strict=True):
            if key in sheet.pieces:
                designs.setdefault(sheet.design(key), (sheet, []))[1].append(moved)
        present = list(designs.values())
        known = stored_places(fixed, number) if fixed else None
        in_place, is_thinned = True, False
        most = max((sum(piece.rows for piece in s.pieces[key]) for s, _ in present), default=0)
        room = max(_MOST_SITES * most, _FEW_SITES)
        for sheet, _ in present:
            places, order = places_of(sheet, key)
            known = places if known is None else known
            in_place = in_place and order is None and (known is places or _same(known, places))
            known = known if fixed or known is places else _union(known, places)
            if is_thinned := are_sites and len(known.position) > room:
                known, left_out = _commonest([s for s in sheets if key in s.pieces], key, room)
                rare, has_thinned = rare + left_out, True
                break
        assert known is not None
        for sheet, alike in [] if in_place else present:
            places, order = places_of(sheet, key)
            if order is not None or not _same(known, places):
                numbers = _numbers(known, places, order, None if is_thinned else sheet, key)
                offset = spool.append(numbers)
                for moved in alike:
                    moved[key] = offset
        positions.append(known.position)
        if has_end:
            ends.append(known.end)
        sizes.append(len(known.position))
    if fixed is not None:
        return Lineup(keys, fixed, moves, spool)
    names = chromosome_names(_spellings(keys, sheets))
    end = ends.vector() if has_end else None
    if rare:
        warn(
            f"{rare:,} sites that few of the samples have are left out, since each would take a "
            "place in every sample; to keep a sample's own sites, import it alone"
        )
    probes = Probes(names, np.cumsum(sizes), positions.vector(), end, "")
    return Lineup(keys, probes, moves, spool, has_thinned)


def _commonest(sheets: list[Sheet], key: str, room: int) -> tuple[Places, int]:
    """The sites that most samples have, as many as fit; and how many others there are.

    Sites that are equally common stay or go together, unless too few would stay to be of use.
    """
    sites, counts = np.empty((2, 0), np.int64), np.empty(0)
    waiting: list[tuple[Array, int]] = []
    size = 0
    for number, sheet in enumerate(sheets, 1):
        waiting.append((np.stack(sheet.places(key)[0]), len(sheet.samples)))
        if (size := size + waiting[-1][0].shape[1]) > len(counts) or number == len(sheets):
            sites = np.hstack([sites, *(some for some, _ in waiting)])
            counts = np.hstack([counts, *(np.full(some.shape[1], n) for some, n in waiting)])
            sites, counts = sites[:, (order := np.lexsort(sites[::-1]))], counts[order]
            firsts = np.flatnonzero(np.diff(sites, prepend=-1).any(axis=0))
            sites, counts, waiting, size = sites[:, firsts], np.add.reduceat(counts, firsts), [], 0
    if len(counts) <= room:
        return Places(*sites), 0
    kept = counts > (least := np.sort(counts)[-room - 1])
    if 2 * _MOST_SITES * kept.sum() < room:
        tied = np.flatnonzero(counts == least)
        kept[tied[np.linspace(0, len(tied) - 1, room - kept.sum()).astype(int)]] = True
    return Places(*sites[:, kept]), int((~kept).sum())


def _numbers(
    known: Places, places: Places, order: Array | None, sheet: Sheet | None, key: str
) -> Array:
    """A `sheet` is given if it must have a place for every row."""
    numbers = np.arange(len(known.position)) if _same(known, places) else match(known, places)
    if sheet and (numbers < 0).any():
        raise ForeignProbesError(sheet, key, int(places.position[numbers.argmin()]))
    numbers[numbers < 0] = LEFT_OUT
    if order is not None:
        numbers[order] = numbers.copy()
    return numbers.astype(np.int64, copy=False)


def stored_places(probes: Probes, chromosome: int) -> Places:
    span = slice(*probes.bounds[chromosome : chromosome + 2])
    position = np.asarray(probes.position[span])
    return Places(position, position if probes.end is None else np.asarray(probes.end[span]))


def _spellings(keys: list[str], sheets: list[Sheet]) -> list[str]:
    """As the first file to have each chromosome writes it."""
    spellings: dict[str, str] = {}
    for sheet in reversed(sheets):
        spellings |= sheet.spellings
    return [spellings[key] for key in keys]
