"""GATK's copy ratios and read counts: a SAM header, then 1-based closed intervals."""

from dataclasses import replace

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.formats.alleles import as_input as counts
from streamhaar_storage.readers.formats.alleles.pileups import read_group_sample
from streamhaar_storage.readers.formats.table import read_table
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header

# The germline caller's "linear copy ratio" is 2 where neutral.
_SCALES = {"log2copyratio": "log2", "linearcopyratio": "copy-number", "count": "depth"}


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    places = ("contig", "start", "end")
    header = find_header(
        text, lambda keys: keys.issuperset(places) and bool(keys & set(_SCALES)), most=4
    )
    if header is None:
        return counts.read_gatk(text, options)
    value = header.need(*_SCALES)
    sample = read_group_sample(text) or text.stem
    options = replace(options, value_columns=options.value_columns or (header.names[value],))
    reading = read_table(header, options, "GATK", zero_based=False)
    return replace(reading, samples=[sample], scale=_SCALES[header.keys[value]])
