"""Programs' exports that are ordinary tables, but for a convention or two."""

import re
from dataclasses import replace

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.roles import has_places
from streamhaar_storage.readers.formats import bed
from streamhaar_storage.readers.formats.table import read_table
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header


def read_affymetrix(text: TextFile, options: ReadOptions) -> Reading | None:
    def accepts(keys: set[str]) -> bool:
        return not keys.isdisjoint(("probesetname", "probesetid")) and has_places(keys, options)

    header = find_header(text, accepts)
    return read_table(header, options, "Affymetrix", zero_based=False) if header else None


def read_qdnaseq(text: TextFile, options: ReadOptions) -> Reading | None:
    """Its text export leads with `feature`. Its `.igv` has that fourth, and says `coords=1`."""
    header = find_header(text, {"chromosome", "start", "end", "feature"}.issubset)
    if header is None:
        return bed.read_scored(text, options)
    if header.keys.index("feature") < header.keys.index("start"):
        return read_table(header, options, "QDNAseq", zero_based=False)
    one_based = any(re.match(r'"?#track.*coords=1', line.text) for line in text.head)
    return read_table(header, options, "QDNAseq or IGV .igv", zero_based=not one_based)


def read_cn(text: TextFile, options: ReadOptions) -> Reading | None:
    """IGV's `.cn` holds either log ratios or copy numbers, and does not say which."""
    known = options.format is not None or text.suffix in (".cn", ".xcn")

    def accepts(keys: set[str]) -> bool:
        return has_places(keys, options) and (known or {"snp", "physicalposition"} <= keys)

    if (header := find_header(text, accepts)) is None:
        return None
    return replace(read_table(header, options, "IGV .cn"), if_linear="copy-number")
