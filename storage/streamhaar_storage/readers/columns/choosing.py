"""Choosing the columns that hold the signal: on evidence, or not at all."""

import re
from collections import Counter
from collections.abc import Iterable
from statistics import median

import numpy as np

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.evidence import (
    first_values,
    is_signed,
    look,
    thorough_looks,
)
from streamhaar_storage.readers.columns.meanings import Meaning, base, meaning
from streamhaar_storage.readers.columns.names import LONGEST
from streamhaar_storage.readers.text.cells import is_missing, is_number
from streamhaar_storage.readers.text.header import Header

Choice = tuple[dict[int, str], str | None]  # each column's sample, if it names one; the scale
Found = dict[int, Meaning]

_DECIMALS = re.compile(r"(?:-?[0-9]++(?:\.[0-9]++)?+(?:e[-+][0-9]++)?+\n)*+")
_Z_NOISE = 0.7  # a z-score's noise is 1, and a usable log ratio's is far less
_Z_EXCESS = 3  # times the noise of the other columns
_COHORT = 8  # columns, among which one so noisy is more likely a failed sample


def ambiguous(header: Header, columns: Iterable[int], why: str = "") -> InputError:
    candidates = some_of([header.names[column] for column in sorted(columns)], 12)
    message = f"the values could be in {candidates}{why}; choose with --value-column"
    return header.text.error(header.line, message)


def holds_numbers(header: Header, column: int) -> bool:
    """A few words among numbers are typing errors, to be reported; many make an annotation."""
    cells = header.cells(column)[:200]
    if _DECIMALS.fullmatch("\n".join([*cells, ""])):
        return True
    known = {cell: count for cell, count in Counter(cells).items() if not is_missing(cell)}
    return 2 * sum(known[cell] for cell in filter(is_number, known)) >= sum(known.values())


def matching(header: Header, columns: list[int], pattern: re.Pattern[str]) -> dict[int, str]:
    """Columns of numbers whose name matches, each with the sample that it names, if any."""
    matches = {column: pattern.fullmatch(header.names[column][:LONGEST]) for column in columns}
    return {
        column: next(filter(None, match.groups()), "")
        for column, match in matches.items()
        if match and holds_numbers(header, column)
    }


def as_named(header: Header, columns: list[int], options: ReadOptions) -> Choice:
    """The columns that the user chose."""
    found = _meanings(header, columns)
    scales = {one.scale for one in found.values()}
    if len(scales - {None}) > 1 and options.scale is None:
        message = "the value columns are on different scales; read one kind at a time"
        raise header.text.error(header.line, message)
    owners = {c: one.owner if header.is_named else "" for c, one in found.items()}
    if len(owners) > 1 and len(set(owners.values()) - {""}) < len(owners):
        owners = {column: header.names[column] for column in found}
    return owners, scales.pop() if len(scales) == 1 else None


def on_evidence(header: Header, free: list[int], options: ReadOptions) -> Choice:
    numeric = {column for column in free if holds_numbers(header, column)}
    kinds: dict[str, Found] = {}
    for column, one in _meanings(header, [c for c in free if header.names[c]]).items():
        if column in numeric or one.kind == "log2":
            kinds.setdefault("ratio" if one.kind == "linear" else one.kind, {})[column] = one
    for kind in ("log2", "log10", "log ratio"):
        if kind in kinds:
            return _one_each(header, kinds[kind])
    if options.channel_columns:
        return {}, None
    for column in sorted(numeric):
        if column and not header.names[column] and any(header.cells(column)):
            raise header.text.error(header.line, f"column {column + 1} has no name; give it one")
    others = kinds.pop("other", {})
    if "sample" in kinds:
        kinds["sample"] = _without_letters(header, kinds["sample"], len(kinds) > 1)
    if not (kinds := {kind: found for kind, found in kinds.items() if found}):
        seen = f" (not {some_of([header.names[c] for c in others], 12)})" if others else ""
        message = f"no column holds numbers to segment{seen}; name one with --value-column"
        raise header.text.error(header.line, message)
    kind = _likeliest(header, kinds, options)
    owners, scale = _one_each(header, kinds[kind])
    if kind == "sample" and len(owners) > 1:
        owners = {column: owners[column] for column in _alike(header, list(owners))}
    return owners, scale


def _meanings(header: Header, columns: list[int]) -> Found:
    def has_minus(column: int) -> bool:
        cells = "\n".join(["", *header.cells(column)])
        return ("\n-" in cells or "\n\u2212" in cells) and is_signed(header, column)

    return {c: meaning(header.names[c], header.keys[c], has_minus(c)) for c in columns}


def _without_letters(header: Header, found: Found, has_rivals: bool) -> Found:
    """`n`, `p` and `z` are statistics, unless samples go by letters; so is `A.z` beside `A`."""
    keys = {header.keys[column] for column in found}
    letters = {"n", "p", "q", "z"}
    lettered = any(len(key) == 1 for key in keys - letters)

    def is_statistic(column: int) -> bool:
        key = header.keys[column]
        if key in letters and not lettered and (has_rivals or keys - letters):
            return key == "z" or not look(header, column).signed
        return header.names[column][-2:].lower() in ("_z", ".z", " z") and key[:-1] in keys

    return {column: one for column, one in found.items() if not is_statistic(column)}


def _likeliest(header: Header, kinds: dict[str, Found], options: ReadOptions) -> str:
    if len(kinds) == 1:
        return next(iter(kinds))
    looks = {kind: [look(header, column) for column in found] for kind, found in kinds.items()}
    if "ratio" in kinds:
        fractional = [k for k in ("sample", "value") if not all(x.whole for x in looks.get(k, []))]
        likely = ["ratio", *fractional]
    else:
        likely = [kind for kind in kinds if any(one.signed for one in looks[kind])]
        rest = [kind for kind in kinds if kind != "depth"]
        judged = any(one.telling for kind in rest for one in looks[kind])
        if not likely and (not judged or options.scale not in (None, "depth")):
            likely = rest
    if len(likely) != 1:
        raise ambiguous(header, [column for kind in likely or kinds for column in kinds[kind]])
    return likely[0]


def _one_each(header: Header, found: Found) -> Choice:
    """One column for each sample. Beside `log2`, `smoothed_log2` is no second sample."""
    if any(not one.owner and not one.qualified for one in found.values()):
        found = {column: one for column, one in found.items() if not one.owner}
    elif len({bool(one.owner) for one in found.values()}) > 1:
        raise ambiguous(header, found)
    bases = {column: base(one.owner) for column, one in found.items()}
    plain = {bases[column] for column, one in found.items() if not one.qualified}
    found = {c: one for c, one in found.items() if not (one.qualified and bases[c] in plain)}
    rivals: dict[tuple[str, ...], list[int]] = {}
    for column, one in found.items():
        if one.qualified or not one.owner:
            rivals.setdefault(bases[column], []).append(column)
    for columns in rivals.values():
        if len(columns) > 1:
            raise ambiguous(header, columns)
    scales = {one.scale for one in found.values()}
    owners = {column: one.owner for column, one in found.items()}
    return owners, scales.pop() if len(scales) == 1 else None


def _alike(header: Header, columns: list[int]) -> list[int]:
    """Of columns whose names say nothing, those that can all be samples of one kind."""
    looks = {column: look(header, column) for column in columns}
    if not any(one.like_log_ratios for one in looks.values()):
        return columns
    if doubted := [column for column in columns if not looks[column].like_log_ratios]:
        looks |= thorough_looks(header, doubted)
    odd = [c for c in doubted if looks[c].telling and not looks[c].signed]
    odd = [c for c in odd if looks[c].levels > 1 or np.any(first_values(header, c))]
    if unsigned := [header.names[column] for column in odd if not looks[column].whole]:
        raise ambiguous(header, columns, f", but {some_of(unsigned)} is never negative")
    if odd:
        header.text.doubts.add(
            f"{some_of([header.names[column] for column in odd])} looks like counts or flags, "
            "and was left out (see --value-column)"
        )
    columns = [column for column in columns if column not in odd]
    noises = sorted(looks[column].noise for column in columns if looks[column].like_log_ratios)
    usual = median(noises[: (len(noises) + 1) // 2])
    if wild := [c for c in columns if looks[c].noise > max(_Z_NOISE, _Z_EXCESS * usual)]:
        doubt = f"{some_of([header.names[column] for column in wild])} varies like a z-score"
        if len(columns) < _COHORT:
            raise ambiguous(header, columns, f", but {doubt}")
        header.text.doubts.add(f"{doubt}, but was taken as a sample (see --value-column)")
    return columns
