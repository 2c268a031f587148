"""Chromosomes: when two names mean one, their order, and which are X and Y."""

import re
from typing import Any

from ..errors import InputError, some_of
from ..lazy import Array

_AFTER_THE_NUMBERS = ("X", "Y", "XY", "M")


def chromosome_key(name: str) -> str:
    """`chr1`, `Chr1` and `1` are one. `23` and `X` are not: that depends on species and vendor."""
    bare = re.sub(r"^chr(?=.)", "", name, flags=re.IGNORECASE)
    return {"MT": "M"}.get(bare.upper(), bare.upper()) if len(bare) <= 2 else bare


def natural_order(key: str) -> tuple[int, list[tuple[int, str]]]:
    if key in _AFTER_THE_NUMBERS:
        return 1, [(_AFTER_THE_NUMBERS.index(key), "")]
    parts = re.split(r"([0-9]+)", key)
    # Numbers compare by length, then by digit, which needs no limit on their size.
    ranked = [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)]
    return (0 if re.fullmatch(r"[0-9]+[A-Z]?", key) else 2), ranked


def merged_order(orders: list[list[str]]) -> list[str]:
    """Natural if all are; otherwise the longest's, followed by what it lacks."""
    merged = list(
        dict.fromkeys(key for order in sorted(orders, key=len, reverse=True) for key in order)
    )
    natural = all(order == sorted(order, key=natural_order) for order in orders)
    return sorted(merged, key=natural_order) if natural else merged


def chromosome_number(names: Array, name: Any) -> int:
    for spell in (str, lambda one: chromosome_key(str(one))):
        if spell(name) in (spelled := [spell(one) for one in names]):
            return spelled.index(spell(name))
    raise InputError(f"there is no chromosome {name!r}; choose from {some_of(names.tolist())}")


def bare_names(names: Array) -> list[str]:
    """Without `chr` or leading zeros."""
    return [re.sub(r"^(CHR)?0*", "", str(name).upper()) for name in names]


def sex_chromosomes(names: Array) -> dict[str, int]:
    """The numbers of "X" and "Y", where the genome has them."""
    bare = bare_names(names)
    # Most programs that number them say 23 and 24. Affymetrix skips 23.
    styles = [("X", "Y"), ("23", "24"), ("24", "25")]
    x, y = next((style for style in styles if style[0] in bare), styles[0])
    spelled = {"X": x, "Y": "Y" if "Y" in bare else y}
    return {sex: bare.index(name) for sex, name in spelled.items() if name in bare}
