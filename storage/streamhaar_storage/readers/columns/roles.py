"""Working out what each column of a table with a header is for."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from streamhaar_storage.errors import some_of
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns import names
from streamhaar_storage.readers.columns.batches import Columns
from streamhaar_storage.readers.columns.choosing import (
    ambiguous,
    as_named,
    holds_numbers,
    matching,
    on_evidence,
)
from streamhaar_storage.readers.columns.fractions import with_fractions
from streamhaar_storage.readers.columns.loci import holds_loci, locus_columns
from streamhaar_storage.readers.columns.obeying import PLACES, refuse_options
from streamhaar_storage.readers.side.probe_map import probe_map
from streamhaar_storage.readers.text.cells import is_missing
from streamhaar_storage.readers.text.header import Header, key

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
    """The column that the user named or numbered, or else one under a usual spelling."""
    if name is None:
        return header.find(*usual)
    column = header.names.index(name) if name in header.names else header.find(key(name))
    if column is None and re.fullmatch("[0-9]{1,6}", name) and 0 < int(name) <= len(header.names):
        column = int(name) - 1
    if column is None:
        message = f"there is no column {name!r}; choose from {some_of(header.names, 12)}"
        raise header.text.error(header.line, message)
    return column


def place_columns(header: Header, options: ReadOptions, zero_based: bool | None = None) -> Columns:
    if options.probe_map:
        if (name := header.find(*names.PROBE)) is None:
            refuse_options(
                header.text, options, ["probe_map"], "a table with no column of probe names"
            )
        else:
            refuse_options(header.text, options, PLACES, "probes that --probe-map places", starts=1)
            return Columns(name, locate=probe_map(options.probe_map, options).locate)
    chrom = chosen(header, options.chrom_column, names.CHROM)
    end = chosen(header, options.end_column, names.END)
    usual = names.POSITION + names.START if end is None else names.START + names.POSITION
    position = chosen(header, options.position_column, usual)
    if chrom is None or position is None or holds_loci(header, position):
        return _place_by_loci(header, options, chrom if position is None else position)
    if options.starts is not None:
        zero_based = options.starts == 0
    elif zero_based is None:
        zero_based = header.keys[position] in names.START and _looks_zero_based(
            header, position, end
        )
    return Columns(chrom, position, end, zero_based)


def _place_by_loci(header: Header, options: ReadOptions, likely: int | None) -> Columns:
    found = [column for column in range(len(header.names)) if holds_loci(header, column)]
    if not found:
        raise header.text.error(header.line, "its probes have no positions; give a --probe-map")
    if likely not in found and len({tuple(header.cells(column)) for column in found}) > 1:
        listed = some_of([header.names[column] for column in found])
        message = f"the places could be in {listed}; choose one with --position-column"
        raise header.text.error(header.line, message)
    column = likely if likely is not None and likely in found else found[0]
    idle = [n for n in PLACES if chosen(header, getattr(options, n)) != column]
    refuse_options(header.text, options, idle, "places written as chr1:100-200")
    return locus_columns(header, column, options.starts)


def _looks_zero_based(header: Header, start: int, end: int | None) -> bool:
    if end is not None and _abut_from_one(header, start, end):
        return header.keys[start] == "chromstart"
    behind_hash = any(one.number == header.line and one.text[0] == "#" for one in header.text.head)
    if behind_hash and (start, end) == (1, 2):
        return True
    if header.keys[start] == "chromstart" or header.text.suffix in (".bed", ".bedgraph"):
        return True
    touching = end is not None and sum(
        a[end] == b[start] != b[end] for a, b in pairwise(header.rows)
    )
    return "0" in header.cells(start) or touching > len(header.rows) / 4


def _abut_from_one(header: Header, start: int, end: int) -> bool:
    """Bins such as 1-100 and 101-200, whatever the file is called."""
    pairs = [(a[end], b[start]) for a, b in pairwise(header.rows)]
    abutting = sum(
        bool(re.fullmatch("[0-9]{1,15}0", last)) and first == f"{last[:-1]}1"
        for last, first in pairs
    )
    return 2 * abutting > len(pairs) and "0" not in header.cells(start)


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
    if options.weight_column:
        refuse_options(header.text, options, ["error_column"], "a table with a --weight-column")
    wanted = [c for name in options.value_columns if (c := chosen(header, name)) is not None]
    free = [column for column in columns.unused(header) if column not in wanted]
    labelled = {track: matching(header, free, pattern) for track, pattern in _SIDES.items()}
    free = [column for column in free if not any(column in found for found in labelled.values())]

    values, scale = (
        as_named(header, wanted, options) if wanted else on_evidence(header, free, options)
    )
    if long := [header.names[c] for c in values if len(header.names[c]) > names.LONGEST]:
        message = f"{some_of(long, 1)} is beyond the limit of {names.LONGEST:,} characters"
        raise header.text.error(header.line, f"{message}; give the column a shorter name")
    if values and options.intensity_column:
        refuse_options(
            header.text, options, ["channel_columns"], "a table with values and intensities"
        )
    if sample is None and len(values) == 1:
        sample = _repeating_id(header, free)
    if sample is not None and len(values) > 1:
        if len(set(header.cells(sample))) == len(header.rows) > 1 and not options.sample_column:
            sample = None  # a name for each probe, such as an array's own number for it
        else:
            raise ambiguous(header, values)

    tracks = {"value": list(values)} if values else {}
    for track, found in labelled.items():
        owners = {owner: column for column, owner in found.items()}
        if values and all(owner in owners for owner in values.values()):
            tracks[track] = [owners[owner] for owner in values.values()]
        elif "" in owners:
            tracks[track] = [owners[""]]
    if channels:
        tracks.pop("intensity", None)  # the user's channels give it
    tracks |= sides
    if "weight" in tracks and "error" in tracks:
        del tracks["weight" if "error" in sides else "error"]
    stem = header.text.stem.removesuffix(".correctedDepth")  # as ichorCNA names its files
    samples = [owner or stem for owner in values.values()] or [stem]
    columns = with_probe_variables(header, replace(columns, sample=sample, tracks=tracks))
    columns = with_fractions(header, columns, list(values.values()) or [""])
    return columns, samples if sample is None else [], scale if values else "linear"


def with_probe_variables(header: Header, columns: Columns) -> Columns:
    """From the columns that have no other role. Control-FREEC's `Gene` holds places."""
    free = {header.keys[column]: column for column in reversed(columns.unused(header))}
    found: dict[str, int] = {}
    for name, kind in PROBE_VARIABLES.items():
        for column in (free[k] for k in map(key, kind.spellings) if k in free):
            if not holds_loci(header, column) if kind.is_text else holds_numbers(header, column):
                found.setdefault(name, column)
    return replace(columns, probe_variables=found)


def _repeating_id(header: Header, free: list[int]) -> int | None:
    """`ID` names the probe in most tables, and the sample in DNAcopy's."""
    column = header.find("id")
    if column is None or column not in free:
        return None
    ids = header.cells(column)
    return column if 2 * len(set(ids)) <= len(ids) and not any(map(is_missing, ids)) else None


def notes_on(header: Header, columns: Columns) -> tuple[str, ...]:
    taken = columns.tracks.get("value", columns.channels)
    notes = [f"values from {some_of([header.names[column] for column in taken], 3)}"]
    if unused := [header.names[c] for c in columns.unused(header) if header.names[c]]:
        notes.append(f"columns not used: {some_of(unused, 8)}")
    by_loci = columns.position is None and holds_loci(header, columns.chrom)
    if (by_loci and columns.zero_based) or (
        columns.position is not None and header.keys[columns.position] in names.START
    ):
        notes.append(f"starts taken as {0 if columns.zero_based else 1}-based (see --starts)")
    return tuple(notes)


def maybe_samples(header: Header, columns: Columns) -> str | None:
    """An unknown column of text that hardly changes from row to row."""
    if columns.sample is not None:
        return None
    for column in columns.unused(header):
        name, cells = header.names[column], header.cells(column)
        steady = 4 * len(set(cells)) <= len(cells) and not holds_numbers(header, column)
        if name and steady and not names.is_annotation(name, header.keys[column]):
            return name
    return None
