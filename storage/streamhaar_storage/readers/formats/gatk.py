"""GATK's copy ratios and read counts: a SAM header, then 1-based closed intervals."""

import re

from ...options import ReadOptions
from ..columns import Columns
from ..header import find_header
from ..reading import Reading
from ..text import TextFile

# The germline caller's "linear copy ratio" is 2 where neutral.
_SCALES = {"log2copyratio": "log2", "linearcopyratio": "copy-number", "count": "depth"}


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    places = ("contig", "start", "end")
    header = find_header(
        text,
        lambda keys: (
            keys.issuperset(places) and len(keys - {""}) == 4 and bool(keys & set(_SCALES))
        ),
    )
    if header is None:
        return None
    value = header.need(*_SCALES)
    chrom, start, end = map(header.need, places)
    named = (re.match(r"@RG\b.*?[\t,;]SM:([^\t]+)", line.text) for line in text.head)
    sample = next((match[1].strip(' ,;"') for match in named if match), text.stem)
    batches = Columns(chrom, start, end, tracks={"value": [value]}).batches(header)
    return Reading("GATK", [sample], _SCALES[header.keys[value]], batches, header.first_row)
