"""Other tools' major and minor copies: which columns hold them, and what they say."""

import re
from collections.abc import Callable, Collection

import numpy as np

from streamhaar_storage.lazy import Array
from streamhaar_storage.model.segments import SECOND_STATE
from streamhaar_storage.readers.columns.names import END
from streamhaar_storage.readers.text.cells import is_missing
from streamhaar_storage.readers.text.header import Header

# Each program's names for the major, minor and total copies. Any two give the third.
_PARTICULAR = (
    ("nmajor", "nminor", ""),  # ASCAT
    ("nmaj1a", "nmin1a", ""),  # Battenberg
    ("majorcopynumber", "minorcopynumber", "copynumber"),  # the GDC
    ("", "minorcopynumberintumour", "totalcopynumberintumour"),  # ascatNgs, given a header
    ("", "lcnem", "tcnem"),  # FACETS
    ("modalhscn1", "modalhscn2", ""),  # ABSOLUTE, in TCGA's tables
    ("modala1", "modala2", ""),  # ABSOLUTE
    ("majorallelecopynumber", "minorallelecopynumber", ""),  # PURPLE
    ("majoralleleploidy", "minoralleleploidy", ""),  # older PURPLE
    ("majorcn", "minorcn", "totalcn"),
)
_WITH_THEIR_TOTAL = (("a", "b", "cnt"), ("acn", "bcn", "totalcn"))  # Sequenza, and scarHRD
_GENERAL = (  # a table of probes may have these too
    ("", "lcn", "tcn"),
    ("cn1", "cn2", "cn"),  # CNVkit
    ("major", "minor", "copies"),
    ("major", "minor", "total"),
    ("majorcopies", "minorcopies", "totalcopies"),
    ("cnmajor", "cnminor", "cntotal"),
    ("nmaj", "nmin", ""),
)
_SUBCLONE = {"fraction": "frac1a", "major_2": "nmaj2a", "minor_2": "nmin2a"}  # Battenberg
_ENDINGS = re.compile(
    r"[._](segments(_raw)?|subclones|copynumber(\.caveman)?|purple\.cnv(\.somatic)?|segtab|cncf)$"
)
_SIGNAL = re.compile(r"log|lrr|ratio|baf|depth|cov|read|count|value|signal")
ASCAT_NGS = {"copies": 6, "minor": 7}  # after a count, the place, and the same of the normal


def _found(keys: Collection[str], layouts: tuple[tuple[str, str, str], ...]) -> dict[str, str]:
    for spellings in layouts:
        roles = zip(("major", "minor", "copies"), spellings, strict=True)
        held = {role: key for role, key in roles if key and key in keys}
        if "minor" in held and len(held) > (2 if spellings in _WITH_THEIR_TOTAL else 1):
            return held
    return {}


def names_copies(keys: Collection[str]) -> bool:
    """In words that only a table of segments has; or of stretches, with no signal beside."""
    is_bare = set(keys) & set(END) and not any(_SIGNAL.search(key) for key in keys)
    return bool(_found(keys, _PARTICULAR + _WITH_THEIR_TOTAL + (_GENERAL if is_bare else ())))


def copy_columns(header: Header) -> dict[str, int]:
    """By the name of a result's column. Empty for a table without alleles."""
    held = _found(header.keys, _PARTICULAR + _WITH_THEIR_TOTAL + _GENERAL)
    if held and set(_SUBCLONE.values()) <= set(header.keys):
        held |= _SUBCLONE
    return {role: header.need(key) for role, key in held.items()}


def is_ascat_ngs_row(cells: list[str]) -> bool:
    """Its `copynumber.caveman.csv` has no header."""
    if len(cells) != 8 or cells[4] not in ("1", "2") or cells[5] not in ("0", "1"):
        return False
    are_counts = all(cells[at].isdecimal() and len(cells[at]) < 20 for at in (0, 2, 3))
    return are_counts and all(cell.isdecimal() or is_missing(cell) for cell in cells[6:])


def sample_of_file(stem: str) -> str:
    return _ENDINGS.sub("", stem) or stem


def states_of(given: dict[str, Array], refuse: Callable[[Array, str], None]) -> dict[str, Array]:
    """Whole `copies`, `major` and `minor`, and their `fraction`. `total` is not rounded.

    Of two states, that of most cells is the segment's.
    """
    for values in given.values():  # an estimate of none may lie a little below it
        refuse((values <= -1) | (values == np.inf), "copies cannot be so; correct it, or write NA")
    other = given["major"] if "major" in given else given["copies"] - given["minor"]
    refuse(other <= -1, "the minor copies are more than the total; check the columns")
    pair = np.sort(np.clip([given["minor"], other], 0, None), axis=0)
    pair[:, np.isnan(pair).any(axis=0)] = np.nan
    total = np.where(np.isnan(pair[0]), given.get("copies", np.nan), pair.sum(axis=0)).clip(0)
    pair, fraction, states = pair.round(), given.get("fraction", np.ones(len(total))), {}
    if "fraction" in given:
        second = np.sort([given[name] for name in SECOND_STATE], axis=0).round()
        is_lesser = (fraction < 0.5) & np.isfinite(second).all(axis=0)
        pair, second = np.where(is_lesser, [second, pair], [pair, second])
        fraction = np.where(is_lesser, 1 - fraction, fraction)
        states = dict(zip(SECOND_STATE, second[::-1], strict=True))
    copies = np.where(np.isnan(pair[0]), total.round(), pair.sum(axis=0))
    pair[:, copies == 0] = 0
    whole = {"copies": copies, "major": pair[1], "minor": pair[0], "fraction": fraction}
    return whole | states | {"total": total}
