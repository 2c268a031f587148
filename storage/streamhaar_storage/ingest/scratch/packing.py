"""Sheets made ready for another machine. Those on the same probes become one, of many samples.

What the client then holds and does follows the number of tasks, and not of files.
"""

import hashlib
from collections.abc import Hashable, Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.scales import Signs
from streamhaar_storage.ingest.scratch.sheets import Piece, Sheet
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.tracks import PROBE_VARIABLES

_AT_ONCE = 1 << 23  # values


class Likeness(NamedTuple):
    """All of a sheet but its samples, however its file was cut into batches."""

    design: str  # the file of its positions and ends
    variables: tuple[tuple[str, tuple[str, ...]], ...]  # where each is parked, by chromosome
    rest: Hashable

    @property
    def files(self) -> set[str]:
        return {self.design, *(file for _, files in self.variables for file in files)}


def likeness(sheet: Sheet, known: dict[Any, Any]) -> Likeness:
    """`known` spares reading probes that are parked in the same place again."""
    scratch, parked = sheet.spool.scratch, sheet.probe_variables.items()
    pieces = tuple((key, sheet.design(key)) for key in sheet.pieces)
    if pieces not in known:
        known[pieces] = _design(sheet, scratch)
    variables = tuple(
        (name, tuple(_whole(name, files[key], scratch) for key in sheet.pieces))
        for name, files in parked
    )
    sizes = [sum(piece.rows for piece in pieces) for pieces in sheet.pieces.values()]
    wholes = [fractions.whole for fractions in sheet.fractions.values()]
    facts = (sheet.has_end, sheet.is_grouped, sheet.scale, *sheet.heights, *wholes)
    return Likeness(known[pieces], variables, (*facts, *sheet.spellings.items(), *sizes))


def _design(sheet: Sheet, scratch: Scratch) -> str:
    digest = hashlib.sha256()
    for key in sheet.pieces:
        digest.update(sheet.columns(key).data)
    if not (path := scratch.folder / digest.hexdigest()).exists():
        with path.open("wb") as file:
            file.writelines(sheet.columns(key).data for key in sheet.pieces)
    return path.name


def _whole(variable: str, files: list[str], scratch: Scratch) -> str:
    between = b"\n" if PROBE_VARIABLES[variable].is_text else b""
    return scratch.keep(between.join(map(scratch.fetch, files))) if files[1:] else files[0]


def packed(sheets: list[Sheet], like: Likeness, spool: Spool) -> Sheet:
    """Track by track, and sample by sample, so that a block of samples is one read."""
    one = copy(first := sheets[0])
    one.spool, one.samples = spool, [name for sheet in sheets for name in sheet.samples]
    one.heights, one.signs = dict.fromkeys(first.heights, len(one.samples)), Signs(len(one.samples))
    one.signs.lowest = np.concatenate([sheet.signs.lowest for sheet in sheets])
    one.probe_variables = {
        name: {key: [file] for key, file in zip(first.pieces, files, strict=True)}
        for name, files in like.variables
    }
    one.pieces, row = {}, 0
    for key, pieces in first.pieces.items():
        size, places = sum(p.rows for p in pieces), (like.design, 8 * (1 + first.has_end) * row)
        one.pieces[key] = [Piece(spool.size + 4 * row, size, first.rows, places)]
        row += size
    for name in first.heights:
        for sheet in sheets:
            for block in _blocks(sheet, name):
                spool.append(block)
    return one


def _blocks(sheet: Sheet, name: str) -> Iterator[Array]:
    step, pieces = max(_AT_ONCE // sheet.rows, 1), [p for ps in sheet.pieces.values() for p in ps]
    with sheet.spool.open() as file:
        for top in range(0, len(sheet.samples), step):
            some = slice(top, min(top + step, len(sheet.samples)))
            values = np.hstack([sheet.raw(file, name, piece, some) for piece in pieces])
            yield np.broadcast_to(values, (some.stop - some.start, sheet.rows))
