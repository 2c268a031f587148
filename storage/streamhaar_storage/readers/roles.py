"""Working out what each column of a table with a header is for."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from ..errors import InputError, some_of
from ..options import ReadOptions
from . import names
from .cells import is_missing, is_number
from .columns import Columns
from .header import Header, key
from .probe_map import probe_map

_VALUES = {scale: names.ending(spellings) for scale, spellings in names.VALUES.items()}
_LEADING_LOG2 = names.leading(names.VALUES["log2"])
_SIDES = {track: names.ending(spellings) for track, spellings in names.SIDES.items()}


def has_places(keys: set[str], options: ReadOptions) -> bool:
    if options.probe_map and not keys.isdisjoint(names.PROBE):
        return True
    chrom = [key(options.chrom_column)] if options.chrom_column else names.CHROM
    position = (
        [key(options.position_column)] if options.position_column else names.POSITION + names.START
    )
    return not keys.isdisjoint(chrom) and not keys.isdisjoint(position)


def chosen(header: Header, name: str | None, usual: Iterable[str] = ()) -> int | None:
    """The column that the user named, or else one under a usual spelling."""
    if name is None:
        return header.find(*usual)
    column = header.names.index(name) if name in header.names else header.find(key(name))
    if column is None:
        message = f"there is no column {name!r}; choose from {some_of(header.names, 12)}"
        raise header.text.error(header.line, message)
    return column


def place_columns(header: Header, options: ReadOptions, zero_based: bool | None = None) -> Columns:
    if options.probe_map and (name := header.find(*names.PROBE)) is not None:
        return Columns(name, locate=probe_map(options.probe_map).locate)
    chrom = chosen(header, options.chrom_column, names.CHROM)
    end = chosen(header, options.end_column, names.END)
    usual = names.POSITION + names.START if end is None else names.START + names.POSITION
    position = chosen(header, options.position_column, usual)
    if chrom is None or position is None:
        raise header.text.error(header.line, "its probes have no positions; give a --probe-map")
    if options.starts is not None:
        zero_based = options.starts == 0
    elif zero_based is None:
        zero_based = header.keys[position] in names.START and _looks_zero_based(
            header, position, end
        )
    return Columns(chrom, position, end, zero_based)


def _looks_zero_based(header: Header, start: int, end: int | None) -> bool:
    if header.keys[start] == "chromstart" or header.text.suffix in (".bed", ".bedgraph"):
        return True
    touching = end is not None and sum(
        a[end] == b[start] != b[end] for a, b in pairwise(header.rows)
    )
    return "0" in header.cells(start) or touching > len(header.rows) / 4


def signal_columns(
    header: Header, places: Columns, options: ReadOptions
) -> tuple[Columns, list[str], str | None]:
    """The columns in full, the samples that they hold, and the scale that their names state."""
    sample = chosen(header, options.sample_column, names.SAMPLE)
    channels = [c for name in options.channel_columns if (c := chosen(header, name)) is not None]
    given = {
        "weight": options.weight_column,
        "error": options.error_column,
        "intensity": options.intensity_column,
    }
    sides = {track: [c] for track, name in given.items() if (c := chosen(header, name)) is not None}
    columns = replace(places, sample=sample, channels=channels, tracks=sides)
    free = _unused(header, columns)
    labelled = {track: _matching(header, free, pattern) for track, pattern in _SIDES.items()}
    free = [column for column in free if not any(column in found for found in labelled.values())]

    values, scale = _value_columns(header, free, options)
    if not values and not channels:
        message = "no column holds numbers to segment; name one with --value-column"
        raise header.text.error(header.line, message)
    if sample is None and len(values) == 1:
        sample = _repeating_id(header, free)
    if sample is not None and len(values) > 1:
        if len(set(header.cells(sample))) == len(header.rows) > 1 and not options.sample_column:
            sample = None  # a name for each probe, such as an array's own number for it
        else:
            raise _ambiguous(header, values)

    tracks = {"value": list(values)} if values else {}
    for track, found in labelled.items():
        owners = {owner: column for column, owner in found.items()}
        if values and all(owner in owners for owner in values.values()):
            tracks[track] = [owners[owner] for owner in values.values()]
        elif "" in owners:
            tracks[track] = [owners[""]]
    tracks |= sides
    if "weight" in tracks and "error" in tracks:
        del tracks["weight" if "error" in sides else "error"]
    samples = [owner or header.text.stem for owner in values.values()] or [header.text.stem]
    columns = replace(columns, sample=sample, tracks=tracks)
    return columns, samples if sample is None else [], scale if values else "linear"


def _unused(header: Header, columns: Columns) -> list[int]:
    return sorted(set(range(len(header.names))) - columns.used())


def _ambiguous(header: Header, columns: Iterable[int]) -> InputError:
    candidates = some_of([header.names[column] for column in columns])
    message = f"the values could be in {candidates}; choose one with --value-column"
    return header.text.error(header.line, message)


def _matching(header: Header, columns: list[int], pattern: re.Pattern[str]) -> dict[int, str]:
    """Columns of numbers whose name matches, each with the sample that it names, if any."""
    matches = {column: pattern.fullmatch(header.names[column][:1000]) for column in columns}
    return {
        column: next(filter(None, match.groups()), "")
        for column, match in matches.items()
        if match and (pattern is _VALUES["log2"] or _holds_numbers(header, column))
    }


def _value_columns(
    header: Header, free: list[int], options: ReadOptions
) -> tuple[dict[int, str], str | None]:
    if options.value_columns:
        wanted = [c for name in options.value_columns if (c := chosen(header, name)) is not None]
        for scale, pattern in _VALUES.items():
            if len(found := _matching(header, wanted, pattern)) == len(wanted):
                return found, scale
        return {column: header.names[column] for column in wanted}, None

    for pattern, scale in (
        (_VALUES["log2"], "log2"),
        (_VALUES["log10"], "log10"),
        (_LEADING_LOG2, "log2"),
    ):
        if found := _matching(header, free, pattern):
            bare: dict[int, str] = {column: "" for column, owner in found.items() if not owner}
            if len(bare) > 1:
                raise _ambiguous(header, bare)
            return bare or found, scale  # beside `log2`, `smoothed_log2` is no second sample
    if options.channel_columns:
        return {}, None

    numeric = [column for column in free if _holds_numbers(header, column)]
    for column in numeric:
        if column and not header.names[column] and any(header.cells(column)):
            raise header.text.error(header.line, f"column {column + 1} has no name; give it one")
    plain = [
        c
        for c in numeric
        if header.names[c] and not names.is_annotation(header.names[c], header.keys[c])
    ]
    for scale in (None, "depth"):
        found = _matching(header, plain if scale is None else numeric, _VALUES[scale])
        if found and set(plain) <= set(found):
            return found, scale
    return {column: header.names[column] for column in plain}, None


def _holds_numbers(header: Header, column: int) -> bool:
    """A few words among numbers are typing errors, to be reported; many make an annotation."""
    cells = [cell for cell in header.cells(column)[:200] if not is_missing(cell)]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def _repeating_id(header: Header, free: list[int]) -> int | None:
    """`ID` names the probe in most tables, and the sample in DNAcopy's."""
    column = header.find("id")
    if column is None or column not in free:
        return None
    ids = header.cells(column)
    return column if 2 * len(set(ids)) <= len(ids) and not any(map(is_missing, ids)) else None


def notes_on(header: Header, columns: Columns) -> tuple[str, ...]:
    notes = []
    if unused := [header.names[c] for c in _unused(header, columns) if header.names[c]]:
        notes.append(f"columns not used: {some_of(unused, 8)}")
    if columns.position is not None and header.keys[columns.position] in names.START:
        notes.append(f"starts taken as {0 if columns.zero_based else 1}-based (see --starts)")
    return tuple(notes)


def maybe_samples(header: Header, columns: Columns) -> str | None:
    """An unknown column of text that hardly changes from row to row."""
    if columns.sample is not None:
        return None
    for column in _unused(header, columns):
        name, cells = header.names[column], header.cells(column)
        steady = 4 * len(set(cells)) <= len(cells) and not _holds_numbers(header, column)
        if name and steady and not names.is_annotation(name, header.keys[column]):
            return name
    return None
