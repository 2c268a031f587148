"""Chromosome names: when two mean the same, how they are ordered, and which are X and Y.

A name has three forms. Its *spelling* is what a file wrote, such as `chr01`. Its *key* has no
`chr` prefix, and is what chromosomes are matched by across files (`01`). Its *bare name* also
has no leading zeros, and is what is looked up in a genome build (`1`).
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from streamhaar_storage.array_types import IntArray, TextArray
from streamhaar_storage.model.genome.builds import HUMAN_AUTOSOMES, accessions

# The chromosomes that follow the autosomes, in order. XY is the pseudoautosomal regions.
NON_AUTOSOMES = ("X", "Y", "XY", "M")

# The numbers of the human X, Y, XY and M, by what 24 stands for.
_HUMAN_CODES = {
    "Y": ["23", "24", "25", "26"],  # PLINK and most other programs
    "XY": ["23", "25", "24", "26"],  # GWASTools
    "X": ["24", "25"],  # Affymetrix
}

# Names that only other species use, such as yeast, birds, apes and flies.
_NON_HUMAN_NAMES = {
    "I",
    "II",
    "III",
    "IV",
    "V",
    "IX",
    "XI",
    "Z",
    "W",
    "2A",
    "2B",
    "2L",
    "2R",
    "A1",
}
_MITOCHONDRIAL_ACCESSIONS = ("NC_012920.1", "NC_001807.4", "J01415.2", "NC_005089.1", "AY172335.1")

# Bases. If the probes of an autosome stop short of this, they show too little of it for its
# length to rule out a human genome.
_LEAST_INFORMATIVE_LENGTH = 20_000_000

# Bases, in every human build. Y is shorter than the first. The pseudoautosomal region at the start
# of X ends before the second, and the one at its end lies within the third.
HUMAN_Y_LENGTH_BOUND = 70_000_000
_PAR1_END_BOUND = 3_000_000
_PAR2_BOUNDS = (153_000_000, 157_000_000)


def chromosome_key(name: str) -> str:
    """Return the key by which a chromosome is matched: `chr1`, `1` and `NC_000001.11` give `1`.

    `23` is not turned into `X`, since that depends on the species and the vendor.
    """
    if "." in name:
        if name in _MITOCHONDRIAL_ACCESSIONS:
            return "M"
        if name in accessions():
            _, chromosome = accessions()[name]
            return chromosome
    has_prefix = len(name) > 3 and name[:3].lower() == "chr"
    key = name[3:] if has_prefix else name
    if len(key) > 2:  # The names of contigs keep their case.
        return key
    key = key.upper()
    return "M" if key == "MT" else key


def bare_name(name: Any) -> str:
    """Return a chromosome's name in upper case, without `chr` or leading zeros."""
    return chromosome_key(str(name)).upper().lstrip("0")


def bare_names(names: Iterable[Any]) -> list[str]:
    """Return the `bare_name` of each chromosome."""
    return list(map(bare_name, names))


def natural_order(key: str) -> tuple[int, list[tuple[int, str]]]:
    """Return a sort key that gives numbered chromosomes, then X, Y, XY and M, then contigs."""
    if key in NON_AUTOSOMES:
        return 1, [(NON_AUTOSOMES.index(key), "")]
    ranks = []
    for part in re.split(r"([0-9]+)", key):
        if part.isascii() and part.isdigit():
            # Comparing by length and then by digit needs no limit on the size of a number.
            digits = part.lstrip("0")
            ranks.append((len(digits), digits))
        else:
            ranks.append((0, part))
    is_numbered = re.fullmatch(r"[0-9]+[A-Z]?", key)
    return (0 if is_numbered else 2), ranks


def merge_chromosome_orders(orders: list[list[str]]) -> list[str]:
    """Combine several files' lists of chromosome keys into one list.

    The result is in natural order if every list is. Otherwise it is the longest list, followed
    by the chromosomes that this lacks.
    """
    if len(orders) == 1:
        return orders[0]
    longest_first = sorted(orders, key=len, reverse=True)
    merged = list(dict.fromkeys(key for order in longest_first for key in order))
    if all(order == sorted(order, key=natural_order) for order in orders):
        return sorted(merged, key=natural_order)
    return merged


def can_be_human(names: TextArray, lengths: Callable[[], IntArray]) -> bool:
    """Return whether nothing about these chromosomes rules out a human genome.

    Args:
        names: The chromosomes' names, in any spelling.
        lengths: Returns how far the data reach on each chromosome, in bases. It is called only
            if there is a chromosome 23, which would have to stand for X.
    """
    bare = bare_names(names)
    index_by_number = {
        int(name): index for index, name in enumerate(bare) if re.fullmatch("[0-9]{1,3}", name)
    }
    highest_allowed = HUMAN_AUTOSOMES
    if "X" not in bare:
        highest_allowed += len(NON_AUTOSOMES)  # PLINK numbers X, Y, XY and M from 23 to 26.
    if set(bare) & _NON_HUMAN_NAMES or max(index_by_number, default=0) > highest_allowed:
        return False
    x_number = HUMAN_AUTOSOMES + 1
    autosomes = range(1, x_number)
    if not index_by_number.keys() >= {*autosomes, x_number}:
        return True
    # Many fish have 24 or 25 chromosomes of much the same size, whereas the first human
    # autosomes are five times as long as the last.
    sizes = lengths()[[index_by_number[number] for number in autosomes]]
    if sizes.min() < _LEAST_INFORMATIVE_LENGTH:
        return True
    return bool(sizes[:5].max() > 2 * sizes[20:].max())


def numbered_sex_chromosomes(
    bare: Collection[str], autosomes: int, ends: Callable[[], Mapping[str, int]] | None = None
) -> dict[str, str]:
    """Return the numbers that stand for X, Y, XY and M, such as `{"X": "23", "Y": "24"}`.

    Args:
        bare: The bare names of the chromosomes that are present.
        autosomes: The number of autosomes of the species.
        ends: Returns how far the data reach on each chromosome, by bare name. It is called only
            if there is a human chromosome 24, whose meaning differs between programs.
    """
    is_human = autosomes == HUMAN_AUTOSOMES
    candidates = NON_AUTOSOMES if is_human else ("X", "Y")
    numbers = [str(number) for number, _ in enumerate(candidates, autosomes + 1)]
    if "X" in bare:
        return {}
    if is_human and "24" in bare:
        meaning = _meaning_of_24(ends()) if ends else "Y" if "23" in bare else "X"
        numbers = _HUMAN_CODES[meaning]
    elif numbers[0] not in bare:
        return {}
    return {
        letter: number
        for letter, number in zip(candidates, numbers, strict=False)
        if number in bare and letter not in bare
    }


def _meaning_of_24(ends: Mapping[str, int]) -> str:
    """Return whether a human chromosome 24 is "X", "Y" or "XY", by how far the data reach."""

    def fits_y(name: str) -> bool:
        return _PAR1_END_BOUND < ends.get(name, 0) < HUMAN_Y_LENGTH_BOUND

    if "23" in ends:
        reaches_par2 = _PAR2_BOUNDS[0] < ends["24"] < _PAR2_BOUNDS[1]
        is_xy = fits_y("25") and not fits_y("24") if "25" in ends else reaches_par2
        return "XY" if is_xy else "Y"
    if ends["24"] >= HUMAN_Y_LENGTH_BOUND:
        return "X"
    if "25" in ends:
        return "Y" if fits_y("24") and not fits_y("25") else "X"
    # Data that run far along the autosomes would run far along X too.
    return "Y" if max(ends.values()) >= HUMAN_Y_LENGTH_BOUND else "X"


def has_foreign_chromosome(bare: Collection[str], autosomes: int) -> bool:
    """Return whether a bare name is of a chromosome that a species with so many autosomes lacks."""
    valid_numbers = set(map(str, range(1, autosomes + 1)))
    valid_numbers.update(numbered_sex_chromosomes(bare, autosomes).values())
    return any(
        name in _NON_HUMAN_NAMES or (name.isdecimal() and name not in valid_numbers)
        for name in bare
    )


def find_sex_chromosomes(
    names: TextArray,
    lengths: Callable[[], IntArray],
    autosomes: int | None = None,
    ends: Callable[[], Mapping[str, int]] | None = None,
) -> dict[str, int]:
    """Return the index in `names` of each of "X", "Y" and "XY" that the genome has.

    Args:
        names: The chromosomes' names, in any spelling.
        lengths: As for `can_be_human`.
        autosomes: The species' number of autosomes. It is 0 for a species that is known to be
            neither human nor mouse, and None if the species is unknown.
        ends: As for `numbered_sex_chromosomes`.
    """
    bare = bare_names(names)
    if "IX" in bare or "XI" in bare:  # The names are Roman numerals, so X is ten.
        return {}
    if autosomes is None and "X" not in bare and can_be_human(names, lengths):
        autosomes = HUMAN_AUTOSOMES
    numbered = numbered_sex_chromosomes(bare, autosomes, ends) if autosomes else {}
    indices = {}
    for letter in ("X", "Y", "XY"):
        name = numbered.get(letter, letter)
        if name in bare:
            indices[letter] = bare.index(name)
    return indices
