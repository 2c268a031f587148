"""bigWig, through pybigtools: 0-based intervals."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.obeying import LAYOUT, SIDES, refuse_options
from streamhaar_storage.readers.reading import Batch, Labels, Reading
from streamhaar_storage.readers.text.files import TextFile

_MAGIC = bytes.fromhex("26fc8f88")


def is_bigwig(text: TextFile) -> bool:
    return text.magic[:4] in (_MAGIC, _MAGIC[::-1])


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    if not is_bigwig(text):
        return None
    refuse_options(
        text, options, (*LAYOUT, *SIDES, "value_columns", "encoding"), "bigWig", starts=0
    )
    return Reading("bigWig", [text.stem], None, lambda _: _batches(text))


def _batches(text: TextFile) -> Iterator[Batch]:
    try:
        import pybigtools
    except ImportError:
        raise text.error(
            None, "reading bigWig needs streamhaar's bigwig extra; install it"
        ) from None
    fs, path = text.location.filesystem()
    with fs.open(path, "rb") as file:
        try:
            track = pybigtools.open(file)
            for chrom in track.chroms():
                records = track.records(chrom)
                while len(rows := np.array(list(islice(records, 1 << 18)))):
                    start, end = rows[:, :2].T.astype(np.int64)
                    values = {"value": rows[None, :, 2].astype(np.float32)}
                    yield Batch(Labels.same(chrom, len(rows)), start + 1, end, values).placed()
        except (GeneratorExit, KeyboardInterrupt):
            raise
        except BaseException:  # a panic in the library is no Exception
            raise text.error(None, "this bigWig is truncated or damaged; copy it again") from None
