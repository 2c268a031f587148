"""When two names mean one chromosome, and the order of chromosomes."""

import re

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
