"""Finding a table in a file: its header line, its delimiter and its width."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile

from streamhaar_storage.errors import InputError
from streamhaar_storage.readers.text.cells import clean, is_number
from streamhaar_storage.readers.text.files import LONGEST_LINE, TextFile
from streamhaar_storage.readers.text.lines import Grid, Line, PlainLines, is_preamble

MOST_COLUMNS = 200_000
DELIMITERS = ("\t", ",", ";", "|", " ")  # a space stands for any run of white space
_LONGEST_TITLE = 100  # lines
_LAST_COMMENTS = 5
_WRAPPED = re.compile(r"^#? ?\[\d+\](.+)$|^'(.+)'$")
_GEO = re.compile(r'"?[!^][A-Za-z]')  # GEO's lines about a table, above and below it
_NOT_IN_KEYS = bytes(code for code in range(128) if not chr(code).isalnum() and chr(code) != "\n")


def key(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line.replace("\r", "")
    if '"' not in line:
        return [clean(cell) for cell in line.split(delimiter, MOST_COLUMNS)]
    csv.field_size_limit(max(csv.field_size_limit(), 2 * LONGEST_LINE))
    return [clean(cell) for cell in next(csv.reader([line], delimiter=delimiter), [])]


@dataclass(frozen=True, eq=False)
class Header:
    text: TextFile
    line: int  # where the names are, or the first row if there are none
    first_row: int  # line number
    delimiter: str
    names: list[str]
    rows: Grid  # the first few, to judge the columns by

    @property
    def is_named(self) -> bool:
        return self.line != self.first_row

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    def find(self, *keys: str) -> int | None:
        """The column for the first of `keys` that is there."""
        for wanted in keys:
            if self.keys.count(wanted) > 1:
                name = self.names[self.keys.index(wanted)]
                raise self.text.error(self.line, f"two columns are named {name!r}; rename one")
            if wanted in self.keys:
                return self.keys.index(wanted)
        return None

    def need(self, *keys: str, called: str | None = None) -> int:
        if (column := self.find(*keys)) is None:
            message = f"there is no column {called or keys[0]}; export it too, or check --format"
            raise self.text.error(self.line, message)
        return column

    def cells(self, column: int) -> list[str]:
        return self.rows.column(column)


def find_header(
    text: TextFile, accepts: Callable[[set[str]], bool], after: int = 0, most: int | None = None
) -> Header | None:
    """The first line, past any title, whose column keys are accepted, and are `most` or fewer.

    More keys may never make `accepts` refuse, for it is first shown those of all lines at once.
    """
    if (asked := ("candidates", after, len(text.head))) not in text.seen:
        text.seen[asked] = _candidates(text, after)
    lines, comments, every_key = text.seen[asked]
    if every_key is not None and not accepts(every_key):
        return None

    def fits(keys: set[str]) -> bool:
        return accepts(keys) and (most is None or len(keys - {""}) <= most)

    misfit = None
    for delimiters in (DELIMITERS[:-1], DELIMITERS[-1:]):
        for line in lines + comments:
            for delimiter in (d for d in delimiters if d in line.text):
                names, keys = _names_and_keys(text, line, delimiter)
                if fits(keys):
                    header = _header(text, line.number, line.number + 1, delimiter, names)
                    if header.rows and not fits(set(map(key, header.rows[0]))):
                        return header
                    if line not in comments[1:]:
                        misfit = misfit or header  # its rows will be reported as ragged
    return misfit


def _candidates(text: TextFile, after: int) -> tuple[list[Line], list[Line], set[str] | None]:
    """The lines and comments that may be a header, and all their keys if those are plain to see."""
    comments: list[Line] = []
    lines: list[Line] = []
    for line in text.head:
        if line.number > after and not _GEO.match(line.text):
            (lines if lines or not is_preamble(line.text) else comments).append(line)
        if len(lines) == _LONGEST_TITLE:
            break
    # A header may itself be a comment, as in VCF, so the last comments are candidates too.
    comments = comments[-_LAST_COMMENTS:][::-1]
    whole = "\n".join([line.text for line in lines + comments]).lower()
    if '"' in whole or "[" in whole or len(whole) >= MOST_COLUMNS or not whole.isascii():
        return lines, comments, None
    keys: set[str] = set()
    for delimiter in (d for d in DELIMITERS if d in whole):
        cells = "\n".join(whole.split()) if delimiter == " " else whole.replace(delimiter, "\n")
        keys.update(cells.encode().translate(None, _NOT_IN_KEYS).decode().split("\n"))
    return lines, comments, keys


def table_from(text: TextFile, accepts: Callable[[list[str]], bool]) -> Header | None:
    """A table known by its first row of data, with the line above as its header if that fits."""
    lines = [line for line in text.head if not _GEO.match(line.text)]
    rows = [(i, line) for i, line in enumerate(lines) if not is_preamble(line.text)]
    for delimiter in DELIMITERS:
        for i, line in rows[:_LONGEST_TITLE]:
            row = _split_within_limit(text, line, delimiter) if delimiter in line.text else []
            if row and accepts(row):
                return _under_names(text, lines[: i + 1], delimiter, len(row))
    return None


def _under_names(text: TextFile, lines: list[Line], delimiter: str, width: int) -> Header:
    """The last of `lines` is a row. Those above it are more rows, comments or the header."""
    first = lines[-1].number
    for above in reversed(lines[:-1]):
        names = _names(text, above, delimiter)
        if len(names) > 1 and width - len(names) in (0, 1):
            if not any(is_number(name) and not name.isdigit() for name in names):
                return _header(text, above.number, above.number + 1, delimiter, names)
            first = above.number
        elif not is_preamble(above.text):
            break
    names = [f"column {number + 1}" for number in range(width)]
    return _header(text, first, first, delimiter, names, named=False)


def _names_and_keys(text: TextFile, line: Line, delimiter: str) -> tuple[list[str], set[str]]:
    if (asked := ("names", line.number, delimiter)) not in text.seen:
        names = _names(text, line, delimiter)
        text.seen[asked] = names, set(map(key, set(names)))
    found: tuple[list[str], set[str]] = text.seen[asked]
    return found


def _names(text: TextFile, line: Line, delimiter: str) -> list[str]:
    """Without a comment's mark, bcftools' numbers or deepTools' quotes."""
    names = _split_within_limit(text, line, delimiter)
    if names and names[0].startswith("#"):
        first = clean(names[0].lstrip("# "))
        names = [first, *names[1:]] if first or delimiter != " " else names[1:]
    return [_WRAPPED.sub(r"\1\2", name) for name in names]


def headerless(text: TextFile, accepts: Callable[[list[str]], bool]) -> Header | None:
    """A table whose first row, past any title, is accepted as data."""
    for line in islice(text.body, _LONGEST_TITLE):
        for delimiter in (d for d in DELIMITERS if d in line.text):
            if accepts(cells := _split_within_limit(text, line, delimiter)):
                names = [f"column {number + 1}" for number in range(len(cells))]
                return _header(text, line.number, line.number, delimiter, names, named=False)
        if not all(_is_title(split(line.text, delimiter)) for delimiter in "\t,;"):
            break  # a row of some other kind
    return None


def _is_title(cells: list[str]) -> bool:
    """A spreadsheet pads a title to the table's width."""
    return len(cells) < 3 or (sum(map(bool, cells)) < 3 and not any(map(is_number, cells[1:])))


def _split_within_limit(text: TextFile, line: Line, delimiter: str) -> list[str]:
    if line.text.count(delimiter) >= MOST_COLUMNS and delimiter != " ":
        raise _too_wide(text, line.number)
    if (line.number, delimiter) not in text.seen:
        text.seen[line.number, delimiter] = split(line.text, delimiter)
    cells: list[str] = text.seen[line.number, delimiter]
    # Spaces may also lie within the cells of a table that is narrow enough.
    if len(cells) > MOST_COLUMNS and not any(other in line.text for other in DELIMITERS[:-1]):
        raise _too_wide(text, line.number)
    return cells


def _too_wide(text: TextFile, line: int) -> InputError:
    message = f"it has more than the limit of {MOST_COLUMNS:,} columns; split it over several files"
    return text.error(line, message)


def _header(
    text: TextFile, line: int, first_row: int, delimiter: str, names: list[str], named: bool = True
) -> Header:
    if len(names) > MOST_COLUMNS:
        raise _too_wide(text, line)
    most = max(200_000 // len(names), 3)
    if isinstance(body := text.body, PlainLines):
        lines = body.texts[first_row - 1 :]
    else:
        lines = [row for number, row in body if number >= first_row]
    above = {one.text for one in takewhile(lambda one: one.number < first_row, text.head)}
    lines = [row for row in lines if row.lstrip("\ufeff") not in above]  # of files joined by cat
    if grid := Grid.if_tidy(lines[:most], delimiter, len(names)):
        return Header(text, line, first_row, delimiter, names, grid)
    rows = [split(row, delimiter) for row in [r for r in lines if not _GEO.match(r)][:most]]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(names)
    if width > MOST_COLUMNS:
        raise _too_wide(text, first_row)
    full = [row for row in rows if len(row) == width]
    if width > len(names) and not any(any(row[len(names) :]) for row in full):
        names = names + [""] * (width - len(names))  # rows end with a delimiter
    elif named and width == len(names) + 1 and len({row[0] for row in full}) == len(rows) > 1:
        names = ["", *names]  # R writes no name above its row names
    elif width < len(names) and not any(names[width:]):
        names = names[:width]
    cells = [cell for row in rows if len(row) == len(names) for cell in row]
    return Header(text, line, first_row, delimiter, names, Grid(cells, len(names)))
