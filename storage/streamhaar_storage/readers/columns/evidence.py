"""What a column's values look like."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.text.header import Header
from streamhaar_storage.readers.text.table import Table

_FEWEST = 20  # values; fewer may lack a sign or a fraction by chance
_MOST_LEVELS = 10  # of calls, or of a signal without noise
_NEGATIVE_FRACTION = re.compile(r"-[0-9]{1,3}\.[0-9]{0,5}[1-9][0-9]{0,5}|-0\.[1-8][0-9]*")


class Look(NamedTuple):
    telling: bool  # there are enough values to judge by
    whole: bool
    negative: bool
    levels: int
    noise: float

    @property
    def signed(self) -> bool:
        return self.negative and not self.whole

    @property
    def like_log_ratios(self) -> bool:
        return self.telling and self.signed and self.levels > _MOST_LEVELS


def first_values(header: Header, column: int) -> Array:
    with suppress(ValueError):
        return np.array(list(map(float, header.cells(column))))
    values = []
    for cell in header.cells(column):
        with suppress(ValueError):
            values.append(float(cell.replace(",", ".").replace("\u2212", "-")))
    return np.array(values)


def look(header: Header, column: int) -> Look:
    """By the first rows."""
    return _look(first_values(header, column))


def is_signed(header: Header, column: int) -> bool:
    """As `look` says. One negative fraction settles it, and is usually among the first cells."""
    is_settled = any(map(_NEGATIVE_FRACTION.fullmatch, header.cells(column)))
    return is_settled or look(header, column).signed


def thorough_looks(header: Header, columns: list[int]) -> dict[int, Look]:
    """By as much of the file as it takes, since a sample may begin with a long gain or gap."""
    looks = {column: look(header, column) for column in columns}
    other = next(column for column in range(len(header.names)) if column not in looks)
    for block in Table(header, [other], [], columns).map(lambda rows: rows.numbers(columns), 1):
        for column, values in zip(columns, block, strict=True):
            old, new = looks[column], _look(values)
            if not old.like_log_ratios:
                looks[column] = Look(
                    old.telling or new.telling,
                    old.whole and new.whole,
                    old.negative or new.negative,
                    max(old.levels, new.levels),
                    max(old.noise, new.noise),
                )
        if all(one.like_log_ratios for one in looks.values()):
            break
    return looks


def _look(values: Array) -> Look:
    values = values[np.abs(values) < 1e30].astype(np.float64)
    steps = np.abs(np.diff(values))
    return Look(
        telling=len(values) >= _FEWEST,
        whole=bool((values == values.round()).all()),
        negative=bool(((values < 0) & (values != -1)).any()),  # -1 can mean NA
        levels=len(np.unique(values)),
        noise=float(np.median(steps)) if len(steps) else 0.0,  # about the standard deviation
    )
