"""Files that were joined by `cat`, so that the header, and all above it, comes again."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from streamhaar_storage.readers.text.header import Header, split
from streamhaar_storage.readers.text.lines import Lines, is_preamble

_MARK = "\ufeff"  # each part may have its own byte-order mark
_COMPARED = 200  # rows at the start of each part
_APART = "give the files separately, or join only parts of the same samples"


class Joins:
    """`places` are the columns that tell one row from another, and `position` is among them."""

    def __init__(self, header: Header, places: Sequence[int], position: int | None) -> None:
        self._header, self._places = header, places
        above = takewhile(lambda line: line.number < header.first_row, header.text.head)
        self._top = [line.text for line in above]
        self._titles = {self._cells(line)[0] for line in self._top}
        has_names = self._top and (header.is_named or self._top[-1].startswith("track"))
        self._names = self._sign = self._top[-1] if has_names else ""
        if position is not None and header.is_named:
            # Another sample's header is the same only as far as this.
            before, name, _ = self._names.partition(header.names[position] or "\n")
            self._sign = before + name
        self._seen: set[tuple[str, ...]] = set()

    def mended(self, blocks: Iterator[Lines]) -> Iterator[Lines]:
        """With those lines blank, so that the rows keep their numbers."""
        if not self._sign:
            yield from blocks
            return
        sign, opening = self._sign.encode(), self._cells(self._top[0])[0].encode()
        for block in blocks:
            is_cut = len(self._top) > 1 and opening and _rfind(block, opening) > _rfind(block, sign)
            if is_cut and (more := next(blocks, None)):
                block = Lines(block.first, block.total + more.total, block.data + more.data)
            yield self._blanked(block) if _rfind(block, sign) >= 0 else block

    def _blanked(self, block: Lines) -> Lines:
        lines = [line.lstrip(_MARK).rstrip("\r") for line in block.data.decode().split("\n")]
        heads = [at for at, line in enumerate(lines) if line.startswith(self._sign)]
        for at in heads:
            if self._cells(lines[at]) != self._cells(self._names):
                message = f"a second header begins, with other columns or samples; {_APART}"
                raise self._header.text.error(block.first + at, message)
            lines[at] = ""
        for at, before in zip(heads, [-1, *heads], strict=False):
            while (at := at - 1) > before and self._is_title(lines[at]):
                if lines[at].startswith("@RG") and lines[at] not in self._top:
                    message = f"another sample's header begins; {_APART}"
                    raise self._header.text.error(block.first + at, message)
                lines[at] = ""
        for at, end in zip(heads, [*heads[1:], len(lines)], strict=True):
            self._check_new(block.first + at, lines[at : min(end, at + _COMPARED)])
        return block._replace(data="\n".join(lines).encode())

    def _is_title(self, line: str) -> bool:
        if not line.strip() or is_preamble(line) or line in self._top:
            return True
        cells = self._cells(line)  # such as a date, which differs between the parts
        return cells[0] in self._titles and len(cells) != len(self._header.names)

    def _check_new(self, line: int, rows: list[str]) -> None:
        """Two samples' files would pass for one sample with every probe twice."""
        if not self._places:
            return
        if not self._seen:
            first = self._header.first_row
            block = next(self._header.text.blocks(first, 1 << 20))
            opening = block.data.decode().split("\n")[: min(line - first, _COMPARED)]
            self._seen = self._keys(opening)
        keys = self._keys(rows)
        if 4 * len(keys & self._seen) > len(keys):
            message = f"the header is repeated, and so are the places under it; {_APART}"
            raise self._header.text.error(line, message)
        self._seen |= keys

    def _keys(self, lines: list[str]) -> set[tuple[str, ...]]:
        rows = (self._cells(line) for line in lines if not self._is_title(line))
        return {tuple(r[c] for c in self._places) for r in rows if len(r) > max(self._places)}

    def _cells(self, line: str) -> list[str]:
        return split(line, self._header.delimiter) or [""]


def _rfind(block: Lines, start: bytes) -> int:
    """Where the last line that starts so is, or -1."""
    if (at := block.data.rfind(start)) <= 0 or block.data.endswith(_MARK.encode(), 0, at):
        return at
    return max(block.data.rfind(b"\n" + start), 0 if block.data.startswith(start) else -1)
