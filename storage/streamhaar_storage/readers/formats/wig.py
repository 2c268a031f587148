"""WIG, in fixed or variable steps: 1-based. Values that cannot be logarithms are read depth."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.obeying import LAYOUT, SIDES, refuse_options
from streamhaar_storage.readers.reading import Batch, Labels, Reading
from streamhaar_storage.readers.text.cells import (
    BadCellError,
    decimal_mark,
    to_numbers,
    to_positions,
)
from streamhaar_storage.readers.text.files import TextFile

_DECLARATION = r"(?i)^(fixed|variable)step\b"


@dataclass
class _Steps:
    chrom: str
    start: int | None  # of the next value; None in variable steps
    step: int
    span: int


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    first = next(
        (line for line in text.body[:5] if re.match(_DECLARATION, line.text.strip())), None
    )
    if first is None:
        return None
    refuse_options(text, options, (*LAYOUT, *SIDES, "value_columns"), "WIG", starts=1)
    return Reading(
        "WIG", [text.stem], None, lambda _: _batches(text, first.number), first.number, "depth"
    )


def _batches(text: TextFile, first: int) -> Iterator[Batch]:
    decimal = decimal_mark((line.text.split()[-1] for line in text.body if line.text.split()), "\t")
    steps = None
    for block in text.blocks(first, size=2 << 20):
        lines = pc.utf8_trim_whitespace(pa.array(block.data.decode().split("\n")[:-1]))
        kept = pc.invert(pc.match_substring_regex(lines, r"^(#[^N]|#?$|browser\b)"))
        numbers, lines = block.first + np.flatnonzero(kept), lines.filter(kept)
        declared = np.flatnonzero(pc.match_substring_regex(lines, rf"{_DECLARATION}|^track\b"))
        for start, stop in zip([-1, *declared], [*declared, len(lines)], strict=True):
            if start >= 0:
                steps = _declared(text, int(numbers[start]), lines[start].as_py())
            if steps is not None and stop > start + 1:
                try:
                    yield _values(lines[start + 1 : stop], steps, decimal).placed()
                except BadCellError as bad:
                    raise text.error(int(numbers[start + 1 + bad.row]), bad.complaint) from None


def _declared(text: TextFile, number: int, line: str) -> _Steps:
    if line.lower().startswith("track"):
        raise text.error(number, "a second track begins; put each in a file of its own")
    fields = {name.lower(): value.strip('"') for name, value in re.findall(r"\b(\w+)=(\S+)", line)}
    fixed = line.lower().startswith("fixed")
    sizes = [
        fields.get("start", "" if fixed else "1"),
        fields.get("step", "1"),
        fields.get("span", "1"),
    ]
    if "chrom" not in fields or not all(re.fullmatch(r"[0-9]{1,12}", size) for size in sizes):
        raise text.error(
            number, "it needs chrom=, and whole numbers for start=, step= and span=; correct it"
        )
    start, step, span = map(int, sizes)
    return _Steps(fields["chrom"], start if fixed else None, step, max(span, 1))


def _values(lines: pa.Array, steps: _Steps, decimal: str | None) -> Batch:
    cells = pc.utf8_split_whitespace(lines)
    wanted = 2 if steps.start is None else 1
    if (ragged := pc.list_value_length(cells).to_numpy() != wanted).any():
        what = "a position and a value" if steps.start is None else "one value"
        raise BadCellError(int(ragged.argmax()), f"the line should hold {what}; mend it")
    if steps.start is None:
        position = to_positions(pc.list_element(cells, 0), decimal)
    else:
        position = steps.start + steps.step * np.arange(len(lines))
        steps.start += steps.step * len(lines)
    with np.errstate(over="ignore"):
        values = to_numbers(pc.list_element(cells, wanted - 1), decimal).astype(np.float32)
    return Batch(
        Labels.same(steps.chrom, len(lines)),
        position,
        position + steps.span - 1,
        {"value": values[None]},
    )
