"""UK Biobank's matrices: no header, and rows and columns as in a .bim and a .fam."""

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from streamhaar_storage.lazy import Array, copy_in_strips
from streamhaar_storage.readers.reading import Batch, Labels, Reading, usable_baf
from streamhaar_storage.readers.text.cells import is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.lines import Lines
from streamhaar_storage.tasks import memory_limit

_MISSING = -1
_ABSENT = ["NA", "NaN", "nan", "."]
_BYTES = 64 << 20  # of a batch, for each thread. It is held twice, to turn it.
_SEXES = {"1": "male", "2": "female"}
_NEWLINE, _SPACE = 10, 32
_ONE_COLUMN = {
    "read_options": csv.ReadOptions(column_names=["x"], use_threads=False, block_size=1 << 18),
    "parse_options": csv.ParseOptions(delimiter="\x1f", quote_char=False),
    "convert_options": csv.ConvertOptions(column_types={"x": pa.float32()}, null_values=_ABSENT),
}


class People(NamedTuple):
    """The columns of a matrix."""

    file: str
    names: list[str]
    kept: Array  # not those who have withdrawn
    annotations: dict[str, Array]


def read_fam(text: TextFile) -> People:
    family, names, _, _, sex, last = _six_columns(text, "family, person, parents, sex and batch")
    if len(set(names)) < len(names):
        names = [f"{one}_{name}" for one, name in zip(family, names, strict=True)]
    annotations = {"sex": np.array([_SEXES.get(code, "") for code in sex], object)}
    if not all(is_number(cell) or cell in _ABSENT for cell in set(last)):  # or it is a phenotype
        annotations["batch"] = np.array(last, object)
    kept = np.array([not re.fullmatch(r"-\d+", one) for one in family])
    return People(text.name, names, kept, annotations)


def _six_columns(text: TextFile, what: str) -> list[list[str]]:
    cells: list[str] = []
    for block in text.blocks():
        for number, line in enumerate(block.data.decode().split("\n"), block.first):
            if len(row := line.split()) not in (0, 6):
                message = f"it has {len(row)} cells, and PLINK's file has six: {what}; mend it"
                raise text.error(number, message)
            cells += row
    if not cells:
        raise text.error(1, "the file is empty; check that it was copied whole")
    return [cells[column::6] for column in range(6)]


def read_matrices(ratios: TextFile, baf: TextFile | None, bim: TextFile, people: People) -> Reading:
    chrom, _, _, bases, _, _ = _six_columns(bim, "chromosome, name, cM, position and two alleles")
    if odd := next(
        (n for n, one in enumerate(bases, 1) if not re.fullmatch(r"-?\d{1,12}", one)), 0
    ):
        raise bim.error(odd, f"{bases[odd - 1][:40]!r} is no position; give the file as it came")
    labels, position = Labels.of(pa.array(chrom)), np.array(bases, np.int64)
    position[position == 0] = -1
    texts = {"value": ratios} | ({"baf": baf} if baf else {})

    def batches(threads: int) -> Iterator[Batch]:
        room = min(_BYTES * min(threads, 2), (memory_limit() or 1 << 40) * threads // 16)
        height = min(max(room // (4 * len(people.names) * len(texts)), 1), 1 << 16)
        with ThreadPoolExecutor(threads) as pool:
            shape = len(position), height
            tracks = (_turned(text, bim, people, shape, pool) for text in texts.values())
            for number, values in enumerate(zip(*tracks, strict=True)):
                span = slice(number * height, (number + 1) * height)
                found = dict(zip(texts, values, strict=True))
                found |= {"baf": usable_baf(found["baf"])} if baf else {}
                yield Batch(
                    labels._replace(codes=labels.codes[span]), position[span], None, found
                ).placed()

    names = [name for name, is_kept in zip(people.names, people.kept, strict=True) if is_kept]
    gone = len(people.names) - len(names)
    notes = (f"{gone:,} with a negative ID have withdrawn, and are left out",) * bool(gone)
    return Reading("UK Biobank's matrix", names, "log2", batches, 1, notes=notes)


def _turned(
    text: TextFile, bim: TextFile, people: People, shape: tuple[int, int], pool: ThreadPoolExecutor
) -> Iterator[Array]:
    """(sample, row), so many rows at a time."""
    (rows, height), done = shape, 0
    held = np.empty((min(height, rows), people.kept.sum()), np.float32)
    for block in _blocks(text, people, pool):
        while len(block) and done + len(block) <= rows:
            some, block = np.split(block, [height - (at := done % height)])
            held[at : (stop := at + len(some))], done = some, done + len(some)
            if stop == height or done == rows:
                copy_in_strips(held[:stop].T, turned := np.empty((held.shape[1], stop), "f4"))
                yield turned
        done += len(block)
    if done != rows:
        message = f"it has {done:,} rows, and {bim.name} {rows:,} markers"
        raise text.error(None, f"{message}; give its own .bim, or copy it again")


def _blocks(text: TextFile, people: People, pool: ThreadPoolExecutor) -> Iterator[Array]:
    waiting: deque[Future[Array]] = deque()
    for lines in text.blocks():
        waiting.append(pool.submit(_numbers, text, lines, people))
        if len(waiting) > 3:
            yield waiting.popleft().result()
    yield from (future.result() for future in waiting)


def _numbers(text: TextFile, lines: Lines, people: People) -> Array:
    """pyarrow takes a column at a time, and is slow on so many. So each cell becomes a line."""
    data = np.frombuffer(lines.data, np.uint8)
    start, width = 0, len(people.names)
    ends = np.flatnonzero(data == _NEWLINE)
    cells = data - (data - np.uint8(_NEWLINE)) * (is_blank := data <= _SPACE).view(np.uint8)
    try:
        values = csv.read_csv(pa.py_buffer(cells), **_ONE_COLUMN)["x"].to_numpy()
    except pa.ArrowInvalid as error:
        found = re.search(r"invalid value '(.*)'", str(error))
        at = lines.data.find(found[1].encode()) if found else -1
        line = lines.first + int(ends.searchsorted(at))
        fault = f"{found[1][:40]!r} is not a number" if found else "it holds no numbers"
        raise text.error(line, f"{fault}; a matrix has only numbers, and no header") from None
    is_last = is_blank[1:] > is_blank[:-1]  # of a cell
    for number, end in enumerate(ends.tolist(), lines.first):
        if (count := np.count_nonzero(is_last[start:end])) not in (0, width):
            message = f"it has {count:,} cells, and {people.file} {width:,} people"
            raise text.error(number, f"{message}; give its own .fam, or copy it again")
        start = end
    table = np.where(values == _MISSING, np.float32(np.nan), values).reshape(-1, width)
    return table if people.kept.all() else table[:, people.kept]
