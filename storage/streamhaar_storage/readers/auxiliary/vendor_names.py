"""Finding gene symbols in the BED files that the makers of capture and amplicon panels supply.

Agilent lists accessions, as in `ref|ERBB2,ref|NM_004448,ens|ENST00000269571`. Ion AmpliSeq numbers
its amplicons, and gives the gene in the last column, either alone or as `GENE_ID=ERBB2;Pool=1`.
"""

import re

from streamhaar_storage.readers.text.cells import is_number
from streamhaar_storage.readers.text.header import Header

_GENE_ATTRIBUTE = re.compile(r"(?:^|;) *(?:gene_id|gene_symbol|gene_name|gene)=([^;]*)", re.I)
_ANY_ATTRIBUTE = re.compile(r"\w+=")
_DATABASE_ENTRY = re.compile(r"(ref|entg|ens|ccds|vega|gb|mRNA|miRNA)\|(.+)")
_DATABASES_WITH_SYMBOLS = ("ref", "entg")
_ACCESSION = re.compile(r"ENS[A-Z]*[0-9]{6}|[NX][MRP]_[0-9]|CCDS[0-9]")
_AMPLICON_ID = re.compile(r"AMPL[0-9]+")

# BED detail has BED's first four columns or more, and then an ID and a description.
_MIN_BED_DETAIL_COLUMNS = 6


def find_gene_column(header: Header, name_column: int) -> int | None:
    """Return the column after a BED file's names that holds the genes, if there is one."""
    later_columns = range(name_column + 1, len(header.names))
    for column in later_columns:
        if any(_GENE_ATTRIBUTE.search(cell) for cell in header.cells(column)):
            return column
    if len(header.names) < _MIN_BED_DETAIL_COLUMNS:
        return None
    is_bed_detail = any(
        line.text.startswith("track") and "type=bedDetail" in line.text for line in header.text.head
    )
    has_amplicon_ids = any(_AMPLICON_ID.fullmatch(cell) for cell in header.cells(name_column))
    last_cells = [cell for cell in header.cells(later_columns[-1]) if cell not in ("", ".")]
    # The first rows may have attributes but no gene, where they lie between genes.
    has_genes = all(_ANY_ATTRIBUTE.match(cell) or _could_be_symbol(cell) for cell in last_cells)
    if (is_bed_detail or has_amplicon_ids) and last_cells and has_genes:
        return later_columns[-1]
    return None


def _could_be_symbol(cell: str) -> bool:
    return cell[0].isalpha() and " " not in cell and not is_number(cell)


def gene_symbols(label: str, is_description: bool) -> str:
    """Return the gene symbols in a vendor's label, joined by commas.

    A label with none is returned as it is, unless it is a description that has only other
    attributes, such as `Pool=1`. That gives "".
    """
    if values := _GENE_ATTRIBUTE.findall(label):
        names = [name.strip() for value in values for name in value.split(",")]
        return _join_symbols(names) or ",".join(names)
    if is_description and _ANY_ATTRIBUTE.match(label):
        return ""
    entries = [entry for part in label.split(",") if (entry := _DATABASE_ENTRY.fullmatch(part))]
    names = [entry[2] for entry in entries if entry[1] in _DATABASES_WITH_SYMBOLS]
    return _join_symbols(names) or label


def _join_symbols(names: list[str]) -> str:
    return ",".join(dict.fromkeys(name for name in names if name and not _ACCESSION.match(name)))
