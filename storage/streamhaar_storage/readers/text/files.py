"""A text file as numbered lines of UTF-8, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import IO, Any

import numpy as np

from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.readers.text.lines import Line, Lines, PlainLines, are_plain, is_preamble

LONGEST_LINE = 32 << 20  # bytes
_HEAD_LINES, _HEAD_BYTES, _LONGEST_PREAMBLE = 1000, 2 << 20, 64 << 20
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_HINTS = {
    b"PK\x03\x04": "it is a workbook or zip archive; save the table as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook; save the table as CSV",
    b"\x89HDF": "it is HDF5, and no table; export the table as text",
    b"BAM\1": "it is BAM; end its name in .bam, and give it only where reads are counted",
    b"CRAM": "it is CRAM; end its name in .cram, and give it only where reads are counted",
}


class TextFile:
    _end: re.Pattern[bytes] | None = None

    def __init__(self, location: Location, encoding: str | None = None) -> None:
        self.location, self._encoding = location, encoding
        self.name, self.file_name = str(location), location.name
        self.doubts: set[str] = set()
        is_file = location.is_local and os.path.isfile(location.url)
        if not is_file and not location.exists():
            raise InputError(f"{location}: no such file; check the path")
        if location.is_local and not is_file:
            raise InputError(f"{location} is a folder or a pipe; give the files themselves")
        with ExitStack() as stack:
            self.magic = self._open_raw(stack).read(16)

    @cached_property
    def seen(self) -> dict[tuple[Any, ...], Any]:
        """What has been worked out from the head, since every format tries the same lines."""
        return {}

    @cached_property
    def plain_name(self) -> str:
        return re.sub(r"\.(gz|bgz|bz2|xz)$", "", self.file_name, flags=re.IGNORECASE)

    @property
    def stem(self) -> str:
        return os.path.splitext(self.plain_name)[0]

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.plain_name)[1].lower()

    def end_before(self, start: bytes) -> None:
        """Leave out the first line that starts with this pattern, and all that follow."""
        self._end = re.compile(rb"\n(?:%b)" % start)
        for cached in ("head", "seen"):
            vars(self).pop(cached, None)

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    def error_at_top(self, message: str) -> InputError:
        """At the first line past any preamble."""
        return self.error((self.body or self.head)[0].number, message)

    def warn_of_doubts(self) -> None:
        for doubt in sorted(self.doubts):
            warn(f"{self.name}: {doubt}")

    @cached_property
    def head(self) -> Sequence[Line]:
        """The first lines that are not blank: all of any preamble, and up to a thousand more."""
        head: list[Line] = []
        plain: list[str] = []
        body = size = preamble = 0
        for block in self.blocks(size=1 << 16):
            if b"\0" in block.data:
                starts = (block.data, self.magic)
                hints = [
                    hint
                    for mark, hint in _BINARY_HINTS.items()
                    if any(s.startswith(mark) for s in starts)
                ]
                line = block.first + block.data.count(b"\n", 0, block.data.index(b"\0"))
                raise self.error(line, hints[0] if hints else "it is not text; export it as text")
            lines = block.data.decode().split("\n")[:-1]
            is_short = size + len(block.data) <= _HEAD_BYTES
            if not head and not preamble and is_short and are_plain(block.data):
                plain += lines
                body, size = len(plain), size + sum(map(len, lines))
                if body >= _HEAD_LINES:
                    break
                continue
            head, plain = head or list(PlainLines(plain)), []
            for number, text in enumerate(lines, block.first):
                if text.strip(' \t\r,;"'):
                    head.append(Line(number, text.rstrip("\r")))
                if is_preamble(text) or not text.strip(' \t\r,;"'):
                    preamble += len(text) + 64
                else:
                    body, size = body + 1, size + len(text)
                if body >= _HEAD_LINES or (size > _HEAD_BYTES and body > 4):
                    return head
            if preamble > _LONGEST_PREAMBLE:
                if body:
                    return head
                raise self.error(block.first, "there is still no table, only comments; remove them")
        if plain:
            return PlainLines(plain[:_HEAD_LINES])
        if not head:
            raise self.error(1, "the file is empty; check that it was copied whole")
        return head

    @property
    def body(self) -> Sequence[Line]:
        if isinstance(head := self.head, PlainLines):
            return head
        return [line for line in head if not is_preamble(line.text)]

    def blocks(self, first: int = 1, size: int = 8 << 20) -> Iterator[Lines]:
        """From line `first` to the end, about `size` bytes at a time."""
        number = 1
        try:
            for data in self._whole_lines(size):
                if end := self._end and self._end.search(b"\n" + data):
                    data = data[: end.start()]
                if len(data) > LONGEST_LINE + size:
                    raise self.error(
                        number,
                        f"the line is longer than the limit of {LONGEST_LINE >> 20} MiB; "
                        "check that this is a table, or split its columns over several files",
                    )
                total = int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))
                if (skip := max(first - number, 0)) < total:
                    kept = data.split(b"\n", skip)[-1] if skip else data
                    yield Lines(number + skip, total - skip, self._as_utf8(kept))
                if end:
                    return
                number += total
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise self.error(
                number, "the file is truncated or damaged from here on; copy it again"
            ) from None
        except UnicodeError:
            raise self.error(
                number, "the text is cut short or in another encoding; try --encoding"
            ) from None

    def _open_raw(self, stack: ExitStack) -> IO[bytes]:
        if self.location.is_modest:
            return io.BytesIO(self._fetched)
        raw: IO[bytes] = stack.enter_context(self.location.open())
        return raw

    @cached_property
    def _fetched(self) -> bytes:
        """A file is opened several times, and an object is downloaded once."""
        with self.location.open() as file:
            return bytes(file.read())

    def _pieces(self, size: int) -> Iterator[bytes]:
        with ExitStack() as stack:
            stream = raw = self._open_raw(stack)
            for mark, opener in _COMPRESSIONS.items():
                if self.magic.startswith(mark):
                    stream = stack.enter_context(opener(stream))
            start = stream.read(4096)
            stream.seek(0)
            if encoding := _marked_encoding(start) or self._encoding:
                decoded = stack.enter_context(io.TextIOWrapper(stream, encoding, newline=""))
                while text := decoded.read(size):
                    yield text.encode()
            else:
                while piece := stream.read(size):
                    yield piece
            self._check_bgzf_end(raw)

    def _check_bgzf_end(self, raw: IO[bytes]) -> None:
        """Each block is a whole gzip file, so only the empty last one shows that none is lost."""
        if self.magic[:4] == _BGZF_END[:4] and self.magic[12:14] == b"BC":
            raw.seek(-len(_BGZF_END), os.SEEK_END)
            if raw.read() != _BGZF_END:
                raise self.error(
                    None,
                    "the file is truncated, for it lacks BGZF's end marker; copy it again, or "
                    "unpack it if you know that it is whole",
                )

    def _whole_lines(self, size: int) -> Iterator[bytes]:
        rest, begun, bare_returns = bytearray(), False, None
        for piece in self._pieces(size):
            if not begun:
                piece, begun = piece.removeprefix(codecs.BOM_UTF8), True
            if bare_returns is None and (b"\n" in piece or b"\r" in piece.rstrip(b"\r")):
                bare_returns = b"\n" not in piece
            piece = piece.replace(b"\r", b"\n") if bare_returns else piece
            if cut := piece.rfind(b"\n") + 1:
                yield b"".join((rest, memoryview(piece)[:cut])) if rest else piece[:cut]
                rest = bytearray()
            rest += piece[cut:]
            if len(rest) > LONGEST_LINE + size:
                yield bytes(rest)  # to be refused
        if rest.strip(b" \t\r\x1a"):
            self.doubts.add("its last line has no line end, so check that it was not cut short")
            yield bytes(rest).rstrip(b"\x1a") + b"\n"

    def _as_utf8(self, data: bytes) -> bytes:
        if not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError:
                self.doubts.add("it is not UTF-8, and was read as Windows-1252 (see --encoding)")
                return data.decode("cp1252", errors="replace").encode()
        return data


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
