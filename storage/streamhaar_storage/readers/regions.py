"""Genes or other regions, from BED, GTF or GFF3."""

import pandas as pd
import pyarrow.compute as pc

from ..location import Location
from .cells import is_number
from .header import find_header, headerless
from .names import CHROM, END, START
from .table import Rows, Table
from .text import TextFile


def read_regions(location: Location) -> pd.DataFrame:
    """chrom, start, end and any name: 0-based and half-open."""
    text = TextFile(location)
    header = find_header(text, lambda keys: not any(map(keys.isdisjoint, (CHROM, START, END))))
    if header is not None:
        chrom, start, end = (header.need(*group) for group in (CHROM, START, END))
        name = header.find("name", "gene", "genename", "symbol")
    elif (header := headerless(text, lambda cells: _is_gtf(cells) or _is_bed(cells))) is not None:
        chrom, start, end, name = 0, 1, 2, 3 if len(header.names) > 3 else None
    else:
        raise text.error(
            text.head[0].number, "this is neither BED nor GTF; give chromosome, start and end"
        )
    if is_gtf := header.line == header.first_row and bool(header.rows) and _is_gtf(header.rows[0]):
        start, end, name = 3, 4, 8

    def frame(rows: Rows) -> pd.DataFrame:
        starts, ends = rows.positions(start) - is_gtf, rows.positions(end)
        if (bad := (starts < 0) | (ends < starts)).any():
            raise rows.error(
                int(bad.argmax()), "the start is missing or lies after the end; correct it"
            )
        found = pd.DataFrame({"chrom": rows.text(chrom).to_pandas(), "start": starts, "end": ends})
        if is_gtf:
            return _genes(found, rows)
        return found if name is None else found.assign(name=rows.text(name).to_pandas())

    texts = [chrom, *([] if name is None else [name]), *([2] if is_gtf else [])]
    frames = list(Table(header, texts, [start, end], []).map(frame, 2))
    if not any(map(len, frames)):
        raise text.error(header.first_row, "there are no genes or regions; check the file")
    regions = pd.concat(frames, ignore_index=True)
    if is_gtf:
        return _spanning(regions).drop(columns="id")
    if "name" in regions:
        places = (
            regions["chrom"]
            + ":"
            + (regions["start"] + 1).astype(str)
            + "-"
            + regions["end"].astype(str)
        )
        regions["name"] = regions["name"].mask(regions["name"].isin(["", "."]), places)
    return regions


def _is_bed(cells: list[str]) -> bool:
    return len(cells) >= 3 and is_number(cells[1]) and is_number(cells[2])


def _is_gtf(cells: list[str]) -> bool:
    return len(cells) >= 9 and is_number(cells[3]) and is_number(cells[4]) and not _is_bed(cells)


def _genes(found: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    def attribute(keys: str) -> pd.Series:
        pattern = rf'(?:^|;) *(?:{keys})[ =]"?(?P<value>[^";]+)'
        return pc.extract_regex(rows.raw(8), pattern).flatten()[0].to_pandas()

    is_gene = rows.text(2).to_pandas() == "gene"
    ids = attribute("gene_id").fillna(attribute("ID").where(is_gene))
    names = attribute("gene_name|gene").fillna(attribute("Name").where(is_gene))
    return _spanning(found.assign(id=ids, name=names.fillna(ids)))


def _spanning(features: pd.DataFrame) -> pd.DataFrame:
    """A gene spans all its features, so a file with exons alone will do."""
    genes = features.groupby(["chrom", "id"], sort=False, as_index=False)
    return genes.agg(start=("start", "min"), end=("end", "max"), name=("name", "first"))
