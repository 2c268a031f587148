"""Samples that spell the sex chromosomes both as letters and as numbers."""

import logging
from collections.abc import Callable

import numpy as np

from streamhaar_storage.model.genome.builds import OTHER, build_named
from streamhaar_storage.model.genome.fitting import Reach, fitting_builds
from streamhaar_storage.model.genome.names import can_be_human, numbered_sexes

log = logging.getLogger("streamhaar")

_LETTERS = {"X", "Y", "XY", "M"}
_BEYOND_Y = 70_000_000  # in any human build


def respellings(
    reaches: dict[str, Reach], stated: str | None, one_has_both: Callable[[str, str], bool]
) -> dict[str, str]:
    """Such as {"23": "X"}. Empty if they are spelt one way, or if 23 may be an autosome.

    `one_has_both` says whether some sample has both of two bare names, as a sheep does.
    """
    if stated == OTHER or not reaches.keys() & {"X", "Y"}:
        return {}
    numbers = {name: reach for name, reach in reaches.items() if name not in _LETTERS}
    builds, is_sure = fitting_builds(numbers)
    build = build_named(stated) or (builds[0] if is_sure else None)
    numbered = numbered_sexes(numbers, build.autosomes if build else 22)
    if numbered.get("X") == "24" and numbers["24"].end < _BEYOND_Y:
        numbered = {"Y": "24"}
    if not (twice := [sex for sex in ("X", "Y") if sex in numbered and sex in reaches]):
        return {}
    ends = np.array([reach.end for reach in numbers.values()])
    if build is None and (
        not can_be_human(np.array(list(numbers), object), lambda: ends)
        or any(one_has_both(sex, numbered[sex]) for sex in twice)
    ):
        return {}
    prefix = reaches[twice[0]].name[:3] if reaches[twice[0]].name.lower().startswith("chr") else ""
    renamed = {
        reaches[number].name: reaches[sex].name if sex in reaches else prefix + sex
        for sex, number in numbered.items()
    }
    said = ", ".join(f"{old} as {new}" for old, new in renamed.items())
    log.info("The sex chromosomes are spelt in two ways, so reading %s", said)
    return renamed
