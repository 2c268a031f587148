"""Chromosomes: when two names mean one, their order, and which are X and Y."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome.builds import accessions

_NOT_HUMAN = {"I", "II", "III", "IV", "V", "IX", "XI", "Z", "W", "2A", "2B", "2L", "2R", "A1"}
_AFTER_THE_NUMBERS = ("X", "Y", "XY", "M")
_MITOCHONDRIA = ("NC_012920.1", "NC_001807.4", "J01415.2", "NC_005089.1", "AY172335.1")


def chromosome_key(name: str) -> str:
    """`chr1`, `1` and `NC_000001.11` are one. Whether `23` is `X` depends on species and vendor."""
    if "." in name and (name in _MITOCHONDRIA or name in accessions()):
        return "M" if name in _MITOCHONDRIA else accessions()[name][1]
    bare = name[3:] if len(name) > 3 and name[:3].lower() == "chr" else name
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
    if len(orders) == 1:
        return orders[0]
    merged = list(
        dict.fromkeys(key for order in sorted(orders, key=len, reverse=True) for key in order)
    )
    natural = all(order == sorted(order, key=natural_order) for order in orders)
    return sorted(merged, key=natural_order) if natural else merged


def bare_name(name: Any) -> str:
    """Without `chr` or leading zeros."""
    return chromosome_key(str(name)).upper().lstrip("0")


def bare_names(names: Iterable[Any]) -> list[str]:
    return list(map(bare_name, names))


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


def numbered_sexes(bare: Collection[str], autosomes: int) -> dict[str, str]:
    """The numbers that stand for "X", "Y", "XY" and "M", in a species with so many autosomes."""
    after = [str(autosomes + step) for step in range(1, 5 if autosomes == 22 else 3)]
    # Most programs that number ours say 23 and 24, and PLINK goes on to 26. Affymetrix skips 23.
    skips = autosomes == 22 and "23" not in bare and "24" in bare
    style = dict(zip(_AFTER_THE_NUMBERS, after[1:3] if skips else after, strict=False))
    if "X" in bare or not (skips or after[0] in bare):
        return {}
    return {sex: number for sex, number in style.items() if number in bare and sex not in bare}


def is_foreign(bare: Collection[str], autosomes: int) -> bool:
    """Whether some name is that of a chromosome which such a species lacks."""
    own = {*map(str, range(1, autosomes + 1)), *numbered_sexes(bare, autosomes).values()}
    return any(n in _NOT_HUMAN or (n.isdecimal() and n not in own) for n in bare)


def sex_chromosomes(
    names: Array, lengths: Callable[[], Array], autosomes: int | None = None
) -> dict[str, int]:
    """The numbers of "X", "Y" and "XY", their shared ends, where the genome has them.

    `autosomes` is the species' count if that is known, and 0 if it is none that we know.
    """
    bare = bare_names(names)
    spelled = {name: name for name in ("X", "Y", "XY")}
    if "IX" in bare or "XI" in bare:  # X is ten
        return {}
    if autosomes is None:
        autosomes = 22 if "X" not in bare and can_be_human(names, lengths) else 0
    numbered = numbered_sexes(bare, autosomes) if autosomes else {}
    spelled = {sex: numbered.get(sex, sex) for sex in spelled}
    return {sex: bare.index(name) for sex, name in spelled.items() if name in bare}
