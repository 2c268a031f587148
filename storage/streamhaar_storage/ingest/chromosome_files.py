"""A file for each chromosome: the sheets that hold one sample share its row of the cohort."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.ingest.spooling import Member, Spooled
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import natural_order


class SampleRows(NamedTuple):
    names: Array
    of_columns: Array  # for each sample of each sheet in turn, its row


def sample_rows(sheets: Sequence[Sheet]) -> SampleRows:
    rows: dict[str, int] = {}
    numbers = [rows.setdefault(name, len(rows)) for sheet in sheets for name in sheet.samples]
    return SampleRows(np.array(list(rows), object), np.array(numbers))


def name_alike(sheets: Sequence[Sheet]) -> None:
    """`S1.chr1.bedgraph` and `S1.chr2.bedgraph` are both S1, if each has just that chromosome."""
    plain = {}
    for sheet in (sheet for sheet in sheets if len(sheet.pieces) == 1):
        token = rf"(?i)(^|[._-])(chr)?{re.escape(next(iter(sheet.pieces)))}(?=$|[._-])"
        if len(sheet.samples) < 100:  # more do not take their names from a file
            found = [[*re.finditer(token, name)] for name in sheet.samples]
            if all(found):
                names = (one.string[: one.start()] + one.string[one.end() :] for *_, one in found)
                plain[sheet] = [name.strip("._-") or "sample" for name in names]
    chromosomes = Counter(name for name, _ in {(n, *s.pieces) for s in plain for n in plain[s]})
    for sheet, stripped in plain.items():
        if all(chromosomes[name] > 1 for name in stripped):
            sheet.samples = stripped


def held_twice(sheets: Sequence[Sheet], of_columns: Array) -> int | None:
    """A row that two sheets give on one chromosome. Columns of row -1 do not count."""
    if np.bincount(of_columns[of_columns >= 0]).max(initial=0) < 2:
        return None
    rows: dict[str, list[Array]] = {}
    edges = np.cumsum([len(sheet.samples) for sheet in sheets])
    for sheet, own in zip(sheets, np.split(of_columns, edges[:-1]), strict=True):
        for key in sheet.pieces:
            rows.setdefault(key, []).append(own[own >= 0])
    counts = (np.bincount(np.concatenate(some), minlength=1) for some in rows.values())
    return next((int((count > 1).argmax()) for count in counts if count.max() > 1), None)


def members_of(files: Sequence[Spooled]) -> Iterator[tuple[Member, tuple[str, ...]]]:
    """Each file, with its samples."""
    names = (name for file in files for sheet in file.sheets for name in sheet.samples)
    return ((one, tuple(islice(names, one.samples))) for file in files for one in file.members)


def check_names(files: Sequence[Spooled], remedy: str) -> None:
    sheets = [sheet for file in files for sheet in file.sheets]
    names, rows = sample_rows(sheets)
    if (twice := held_twice(sheets, rows)) is not None:
        homes = [member.name for member, own in members_of(files) if names[twice] in own]
        places = " and ".join(homes) if len(homes) < 3 else f"{len(homes)} files such as {homes[0]}"
        raise InputError(f"the sample name {names[twice]!r} is repeated, in {places}; {remedy}")


def centred_together(files: Sequence[Spooled]) -> list[list[int]]:
    """The files' numbers, in groups to read as one.

    Ratios from allele counts are centred as they are read, and one chromosome at a time would
    lose its change.
    """
    groups: dict[object, list[int]] = {}
    homes: dict[str, tuple[Member, object]] = {}
    are_any = any(member.is_centred for file in files for member in file.members)
    for number, (member, names) in enumerate(members_of(files)):
        groups.setdefault(key := names if member.is_centred else number, []).append(number)
        for name in names if are_any else ():
            if (home := homes.setdefault(name, (member, key)))[1] != key:
                raise InputError(
                    f"{home[0].name} and {member.name} both hold {name!r}, beside other samples "
                    "or in other forms; join them into one file"
                )
    keys = [member.first_chromosome for member, _ in members_of(files)]
    return [sorted(own, key=lambda number: natural_order(keys[number])) for own in groups.values()]
