"""The columns of B-allele fractions that stand beside a table's values."""

import re
from dataclasses import replace

from streamhaar_storage.readers.columns import names
from streamhaar_storage.readers.columns.batches import Columns
from streamhaar_storage.readers.columns.choosing import holds_numbers, matching
from streamhaar_storage.readers.text.cells import is_number
from streamhaar_storage.readers.text.header import Header

_BAF = ("baf", "b allele freq", "b allele frequency", "b allele fraction")
_NORMAL = ("baf normal", "normal baf", "baf germline", "germline baf")
_SPELLINGS = {
    "baf": (*_BAF, "tumor baf", "tumour baf", "baf tumor", "baf tumour"),
    "baf_normal": _NORMAL,
    "allele_depth": ("allele depth",),
}


def with_fractions(header: Header, columns: Columns, owners: list[str]) -> Columns:
    """`owners` are the samples that the value columns name. Only unused columns are taken."""
    free = columns.unused(header)
    found: dict[str, list[int | None]] = {}
    for track, spellings in _SPELLINGS.items():
        named = _named(header, free, _BAF if track == "baf" else spellings)
        if len(owners) == 1 and owners[0] not in named:
            unowned = _named(header, free, spellings).get("")
            named = {} if unowned is None else {owners[0]: unowned}
        if any(owner in named for owner in owners):
            found[track] = [named.get(owner) for owner in owners]
            free = [column for column in free if column not in found[track]]
    if "baf" not in found or _are_percentages(header, found["baf"]):
        return columns
    depths = [column for column in free if header.keys[column] == "depth"]
    # At a site, and not over a bin, the depth is that of its alleles.
    if columns.end is None and len(owners) == len(depths) == 1 and holds_numbers(header, depths[0]):
        found.setdefault("allele_depth", [depths[0]])
    naming = (c for c in (columns.chrom, *free) if header.keys[c] in names.PROBE)
    return replace(columns, alleles=found, probe_name=next(naming, None))


def _named(header: Header, free: list[int], spellings: tuple[str, ...]) -> dict[str, int]:
    found: dict[str, int] = {}
    for pattern in (names.ending(spellings), names.leading(spellings)):
        for column, owner in matching(header, free, pattern).items():
            found.setdefault(owner, column)
    return found


def _are_percentages(header: Header, columns: list[int | None]) -> bool:
    first = next(column for column in columns if column is not None)
    cells = [cell for cell in header.cells(first) if is_number(cell)]
    if 10 * sum(bool(re.match(r"[1-9][0-9]", cell)) for cell in cells) <= len(cells):
        return False
    header.text.doubts.add(f"{header.names[first]!r} is no fraction from 0 to 1, so it is not used")
    return True
