"""A BCF file, shown to the readers as the VCF that it stands for."""

import shutil
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property

from streamhaar_storage.readers.htslib import copied, htslib
from streamhaar_storage.readers.text.files import TextFile


def is_bcf(text: TextFile) -> bool:
    start = text.magic
    if start[12:14] == b"BC":
        with ExitStack() as stack, suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(text._open_raw(stack).read(1024), 4)
    return start.startswith(b"BCF\2")


class BcfText(TextFile):
    @cached_property
    def _path(self) -> str:
        """Of an object, a copy: htslib would leave its index in the working folder."""
        if self.location.is_local:
            return self.location.url
        weakref.finalize(
            self, shutil.rmtree, folder := tempfile.mkdtemp(prefix="streamhaar-"), True
        )
        return copied(self.location, folder)

    def _pieces(self, size: int) -> Iterator[bytes]:
        with ExitStack() as stack:
            self._check_bgzf_end(self._open_raw(stack))
        with htslib(self.location) as pysam:
            file = pysam.VariantFile(self._path)
        piece = bytearray(str(file.header).encode())
        try:
            while piece:
                yield bytes(piece)
                piece.clear()
                with htslib(self.location):
                    while len(piece) < size and (record := next(file, None)):
                        piece += str(record).encode()
        finally:
            with suppress(OSError):  # it repeats an error of reading
                file.close()
