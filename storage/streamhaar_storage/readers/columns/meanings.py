"""What a column's name says of it: the quantity that it holds, and for which sample."""

import re
from typing import NamedTuple

from streamhaar_storage.readers.columns import names

_ENDINGS = {kind: names.ending(spellings) for kind, spellings in names.VALUES.items()}
_LEADING = {kind: names.leading(names.VALUES[kind]) for kind in ("log2", "log10", "log ratio")}
_JOINED = re.compile(r"\b([pqtz]) (val|value|score|stat|adj)\b|\bgc (?=corrected|normali|adjusted)")


class Meaning(NamedTuple):
    kind: str  # a key of names.VALUES; "sample" if it names no quantity; "other" if no signal
    owner: str = ""  # the sample that it names
    qualified: bool = False  # as smoothed, raw or the like

    @property
    def scale(self) -> str | None:
        return self.kind if self.kind in ("log2", "log10", "linear", "depth") else None


def words(name: str) -> list[str]:
    """Digits stay with their letters, so that a sample called GC1 is not taken for GC."""
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{3})", " ", name)
    spaced = " ".join(re.findall(r"[^\W_]+", name.lower()))
    return _JOINED.sub(lambda match: "".join(filter(None, match.groups())), spaced).split()


def meaning(name: str, key: str, signed: bool) -> Meaning:
    """`signed` says that the column has negative fractions, as no count or proportion does."""
    name = name[: names.LONGEST]
    is_other = names.is_annotation(name, key) or _is_other(name, signed)
    for kind, pattern in _patterns():
        spaced = re.sub("(?<=[a-z])(?=[A-Z])", "_", name) if kind == "depth" else name
        if match := pattern.fullmatch(name) or pattern.fullmatch(spaced):
            rest = next(filter(None, match.groups()), "")
            said = set(words(rest))
            if kind in ("ratio", "linear") and said <= names.QUANTITIES | names.QUALIFIERS:
                other = said - names.QUALIFIERS - {*names.DEPTHS, *names.RATIOS}
                return Meaning("other" if other else kind, "", bool(said & names.QUALIFIERS))
            if _is_other(rest, signed) or (kind == "value" and is_other):
                break
            if said <= names.QUALIFIERS | names.RATIOS:
                return Meaning(kind, "", bool(said))
            return Meaning(kind, rest, bool(said & names.QUALIFIERS))
    said = set(words(name))
    if is_other:
        return Meaning("other", "" if said <= names.QUANTITIES | names.QUALIFIERS else name)
    if said and said <= names.QUALIFIERS | names.RATIOS:
        return Meaning("ratio" if said & names.RATIOS else "value", "", True)
    return Meaning("sample", name, bool(said & names.QUALIFIERS))


def base(owner: str) -> tuple[str, ...]:
    """`heron`, of `heron_smoothed`."""
    return tuple(word for word in words(owner) if word not in names.QUALIFIERS)


def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    logs = [(kind, table[kind]) for table in (_ENDINGS, _LEADING) for kind in _LEADING]
    return logs + [(kind, pattern) for kind, pattern in _ENDINGS.items() if kind not in _LEADING]


def _is_other(name: str, signed: bool) -> bool:
    said = words(name)
    if len(said) == 2 and len(said[0]) <= 3 and said[1].isdigit():
        return False  # a code such as GC-12
    if signed and name.isupper() and len(name) <= 3 and name != "GC":
        return False  # initials, such as the cell line RD
    if names.STATISTICS.intersection(said):
        return True
    known = set(said) <= names.QUANTITIES | names.QUALIFIERS
    return bool(names.UNSIGNED.intersection(said)) and (known or not signed)
