"""Chromosomes: when two names mean one, their order, and which are X and Y."""

import re
from collections.abc import Callable
from typing import Any

from ..errors import InputError, some_of
from ..lazy import Array

_NOT_HUMAN = {"I", "II", "III", "IV", "V", "IX", "XI", "Z", "W", "2A", "2B", "2L", "2R", "A1"}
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


def can_be_human(names: Array, lengths: Callable[[], Array]) -> bool:
    """Unless the names rule it out; or, where numbers must stand for X and Y, the lengths."""
    bare = bare_names(names)
    numbers = {int(name): at for at, name in enumerate(bare) if re.fullmatch("[0-9]{1,3}", name)}
    # PLINK numbers X, Y, XY and M from 23 to 26.
    if set(bare) & _NOT_HUMAN or max(numbers, default=0) > (22 if "X" in bare else 26):
        return False
    if not numbers.keys() >= set(range(1, 24)):
        return True
    # Many fish have 24 or 25 chromosomes, of much one size. Our first are five times our last.
    sizes = lengths()[[numbers[number] for number in range(1, 23)]]
    return bool(sizes.min() < 20_000_000 or sizes[:5].max() > 2 * sizes[20:].max())


def sex_chromosomes(names: Array, lengths: Callable[[], Array]) -> dict[str, int]:
    """The numbers of "X", "Y" and "XY", their shared ends, where the genome has them."""
    bare = bare_names(names)
    spelled = {name: name for name in ("X", "Y", "XY")}
    if "IX" in bare or "XI" in bare:  # X is ten
        return {}
    if "X" not in bare and can_be_human(names, lengths):
        # Most programs that number them say 23 and 24. Affymetrix skips 23.
        style = ("23", "24", "25") if "23" in bare else ("24", "25") if "24" in bare else ()
        spelled |= {sex: n for sex, n in zip(spelled, style, strict=False) if sex not in bare}
    return {sex: bare.index(name) for sex, name in spelled.items() if name in bare}
