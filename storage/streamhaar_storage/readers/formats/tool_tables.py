"""Readers for the files of GATK, QDNAseq and IGV.

These are ordinary tables but for a convention or two, such as the scale of the values or whether
starts are 0-based. Each reader returns None if the file is not of its format.
"""

import re
from dataclasses import replace

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.positions import has_position_columns
from streamhaar_storage.readers.formats.alleles.as_input import read_gatk
from streamhaar_storage.readers.formats.alleles.tables import read_group_sample
from streamhaar_storage.readers.formats.bed import read_qdnaseq_bed
from streamhaar_storage.readers.formats.table import read_table
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header

# The scale of each of GATK's value columns, by its key. The germline caller's "linear copy ratio"
# is 2 where the copy number is neutral, so it is a copy number.
_GATK_SCALES = {"log2copyratio": "log2", "linearcopyratio": "copy-number", "count": "depth"}


def read_gatk_intervals(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read GATK's copy ratios or read counts, or failing those, its allelic counts.

    The files have a SAM header, whose read group names the sample, then 1-based closed intervals.
    """

    def accepts(keys: set[str]) -> bool:
        return keys.issuperset(("contig", "start", "end")) and not keys.isdisjoint(_GATK_SCALES)

    header = find_header(text, accepts, max_keys=4)
    if header is None:
        return read_gatk(text, options)
    value = header.need(*_GATK_SCALES)
    sample = read_group_sample(text) or text.stem
    options = replace(options, value_columns=options.value_columns or (header.names[value],))
    reading = read_table(header, options, "GATK", zero_based=False)
    return replace(reading, samples=[sample], scale=_GATK_SCALES[header.keys[value]])


def read_qdnaseq(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read any of QDNAseq's exports: text, IGV's `.igv`, or BED.

    The text export has its `feature` column first, and is 1-based. An `.igv` file has that column
    fourth, and is 0-based unless its track line says `coords=1`, as QDNAseq's does.
    """
    header = find_header(text, {"chromosome", "start", "end", "feature"}.issubset)
    if header is None:
        return read_qdnaseq_bed(text, options)
    if header.keys.index("feature") < header.keys.index("start"):
        return read_table(header, options, "QDNAseq", zero_based=False)
    one_based = any(re.match(r'"?#track.*coords=1', line.text) for line in text.head)
    return read_table(header, options, "QDNAseq or IGV .igv", zero_based=not one_based)


def read_igv_cn(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read IGV's `.cn` format, which holds log ratios or copy numbers, and does not say which."""
    is_declared = options.format is not None or text.suffix in (".cn", ".xcn")

    def accepts(keys: set[str]) -> bool:
        has_igv_names = {"snp", "physicalposition"} <= keys
        return has_position_columns(keys, options) and (is_declared or has_igv_names)

    header = find_header(text, accepts)
    if header is None:
        return None
    return replace(read_table(header, options, "IGV .cn"), scale_if_linear="copy-number")
