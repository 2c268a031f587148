"""Which columns of a gene file say what."""

import re
from collections.abc import Callable
from typing import NamedTuple

from streamhaar_storage.readers.columns.names import CHROM, END, START
from streamhaar_storage.readers.text.cells import is_missing, is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import (
    DELIMITERS,
    Header,
    find_header,
    headerless,
    split,
)

_CHROM = (*CHROM, "chromosomescaffoldname")
# Genes come before transcripts, since BioMart's tables may have both.
_BIOMART = {
    "genestartbp": "geneendbp",
    "transcriptstartbp": "transcriptendbp",
    "transcriptstart": "transcriptend",
}
_START = (*START, "genestart", "txstart", *_BIOMART)
_END = (*END, "geneend", "txend", "bpstop", *_BIOMART.values())
_SYMBOLS = (
    *("symbol", "genesymbol", "hgncsymbol", "hugosymbol", "approvedsymbol", "officialsymbol"),
    "mgisymbol",
)
_NAMES = ("gene", "genename", "externalgenename", "associatedgenename")
_IDS = ("genestableid", "ensemblgeneid", "geneid", "transcriptstableid", "ensembltranscriptid")
_ACCESSION = re.compile(r"ENS[A-Z]*[0-9]{6}|[NX][MR]_[0-9]")
_BAND = re.compile(r"(chr)?[0-9XY]*[pq][0-9.]*")


class Layout(NamedTuple):
    header: Header
    chrom: int
    start: int
    end: int
    names: list[int]  # the first that is filled names the row
    first_base: int = 0
    kind: str = "regions"  # or "transcripts", or "features" as in GTF
    arm: int | None = None  # where a band's p or q has a column of its own


def gene_layout(text: TextFile) -> Layout:
    text.end_before(b"##FASTA")
    if text.head[0].text.startswith("##gff-version"):
        text.end_before(b">")  # GFF3 lets the sequences begin unannounced
    groups = (_CHROM, _START, _END)
    if header := find_header(text, lambda keys: not any(map(keys.isdisjoint, groups))):
        return _by_names(header)
    if header := headerless(text, _is_row):
        return _by_cells(header)
    if any(_is_row(split(line.text, d)) for line in text.body[1:3] for d in DELIMITERS):
        raise text.error(
            text.body[0].number,
            f"the start or end is not a number in {text.body[0].text[:60]!r}; correct it, or if "
            "this is a header, name the columns chrom, start and end",
        )
    raise text.error_at_top(
        "this is not BED, GTF, GFF3, refFlat, genePred or a BioMart table; give chromosome, "
        "start and end"
    )


def _by_names(header: Header) -> Layout:
    chrom, start, end = (header.need(*group) for group in (_CHROM, _START, _END))
    if (start, end) == (3, 4) and {"attribute", "attributes"} & set(header.keys[8:9]):
        return Layout(header, chrom, start, end, [8], 1, "features")
    places = header.keys[chrom], header.keys[start]
    is_ucsc = places[1] == "txstart"
    is_biomart = places[1] in _BIOMART or places == ("chromosomename", "startposition")
    is_granges = places[0] == "seqnames" and "width" in header.keys
    kind = "transcripts" if is_ucsc or is_biomart else "regions"
    usual = ("name2", *_NAMES, "name") if is_ucsc else ("name", *_NAMES)
    layout = Layout(header, chrom, start, end, [], int(is_biomart or is_granges), kind)
    if names := _naming(header, (*_SYMBOLS, *usual, *_IDS)):
        return layout._replace(names=names)
    return _with_bands(layout)


def _naming(header: Header, keys: tuple[str, ...]) -> list[int]:
    """Symbols, then accessions. A long name serves only where there is nothing else."""
    header.find(*keys)  # refuses two columns of the chosen name
    columns = [header.keys.index(key) for key in keys if key in header.keys]
    short = [c for c in columns if not _mostly(header, c, lambda cell: " " in cell)]
    return sorted(short, key=lambda c: _mostly(header, c, _ACCESSION.match)) or columns


def _with_bands(layout: Layout) -> Layout:
    """Cytobands are known by their cells, since their column goes by many names."""
    header = layout.header
    found = [c for c in range(len(header.names)) if _mostly(header, c, _BAND.fullmatch)]
    found.sort(key=lambda column: header.keys[column] == "arm")
    if found and header.keys[found[0]] == "arm" and (band := header.find("band")) is not None:
        is_ncbi = header.keys[layout.start] == "bpstart"
        return layout._replace(names=[band], arm=found[0], first_base=int(is_ncbi))
    return layout._replace(names=found[:1])


def _mostly(header: Header, column: int, test: Callable[[str], object]) -> bool:
    cells = [cell for cell in header.cells(column) if not is_missing(cell)]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _by_cells(header: Header) -> Layout:
    cells = header.rows[0] if header.rows else []
    if strand := _genepred_strand(cells):
        names = [strand - 2]  # the transcript's
        if len(cells) > strand + 9 and cells[strand + 8].isdigit():  # extended: score, gene
            names.insert(0, strand + 9)
        elif strand == 4 or (strand == 3 and not cells[0].isdigit()):  # refFlat, not UCSC's bin
            names.insert(0, strand - 3)
        return Layout(header, strand - 1, strand + 1, strand + 2, names, 0, "transcripts")
    if _is_gtf(cells):
        return Layout(header, 0, 3, 4, [8], 1, "features")
    if len(cells) in (4, 5) and set(header.cells(3)) <= {"+", "-"}:  # Picard's interval list
        text = header.text
        is_picard = text.head[0].text.lstrip('"').startswith("@") or text.suffix == ".interval_list"
        return Layout(header, 0, 1, 2, [4] if len(cells) == 5 else [], int(is_picard))
    return Layout(header, 0, 1, 2, [3] if len(header.names) > 3 else [])


def _is_row(cells: list[str]) -> bool:
    return _is_bed(cells) or _is_gtf(cells) or bool(_genepred_strand(cells))


def _is_bed(cells: list[str]) -> bool:
    return len(cells) >= 3 and is_number(cells[1]) and is_number(cells[2])


def _is_gtf(cells: list[str]) -> bool:
    return len(cells) >= 9 and is_number(cells[3]) and is_number(cells[4]) and not _is_bed(cells)


def _genepred_strand(cells: list[str]) -> int | None:
    """The strand's column: before the transcript's and coding ends, and the count of exons."""
    for strand in (2, 3, 4):
        fits = len(cells) >= strand + 8 and cells[strand] in ("+", "-", ".")
        if fits and all(map(is_number, cells[strand + 1 : strand + 6])):
            return strand
    return None
