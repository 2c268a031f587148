"""Genes or other regions, from BED, GTF, GFF3, refFlat, genePred or BioMart."""

import pandas as pd
import pyarrow.compute as pc

from ..errors import warn
from ..location import Location
from ..options import ReadOptions
from .frames import open_text
from .gene_layouts import gene_layout
from .table import Rows, Table


def read_regions(location: Location, encoding: str | None = None) -> pd.DataFrame:
    """chrom, start, end and any name: 0-based and half-open."""
    text = open_text(location, ReadOptions(encoding=encoding).encoding)
    header, chrom, start, end, names, first_base, kind = gene_layout(text)

    def frame(rows: Rows) -> pd.DataFrame:
        starts, ends = rows.positions(start) - first_base, rows.positions(end)
        if (bad := (starts < 0) | (ends < starts)).any():
            raise rows.error(
                int(bad.argmax()), "the start is missing or lies after the end; correct it"
            )
        found = pd.DataFrame({"chrom": rows.text(chrom).to_pandas(), "start": starts, "end": ends})
        if kind == "features":
            return _genes(found, rows)
        return found.assign(name=_names(found, rows, names)) if names else found

    texts = [chrom, *names, *([2] if kind == "features" else [])]
    frames = list(Table(header, texts, [start, end], []).map(frame, 2))
    if not any(map(len, frames)):
        raise text.error(header.first_row, "there are no genes or regions; check the file")
    for doubt in sorted(text.doubts):
        warn(f"{text.name}: {doubt}")
    regions = pd.concat(frames, ignore_index=True)
    if kind == "features":
        return _spanning(regions).drop(columns="id")
    if kind == "transcripts":
        return _loci(regions) if names else regions.drop_duplicates(ignore_index=True)
    return regions


def _names(found: pd.DataFrame, rows: Rows, columns: list[int]) -> pd.Series:
    """From the first column that has one, or else the place."""
    first, last = ((found["start"] + 1).astype(str), found["end"].astype(str))
    names = found["chrom"].astype(str) + ":" + first + "-" + last
    for column in reversed(columns):
        cells = rows.text(column).to_pandas()
        names = cells.mask(cells.isin(["", ".", "NA"]), names)
    return names


def _loci(transcripts: pd.DataFrame) -> pd.DataFrame:
    """Overlapping transcripts of one name are one gene. A copy elsewhere is another."""
    ordered = transcripts.sort_values(["chrom", "name", "start"])
    genes = [ordered["chrom"], ordered["name"]]
    reach = ordered["end"].groupby(genes).cummax().groupby(genes).shift(fill_value=-1)
    return _spanning(transcripts.assign(id=(ordered["start"] > reach).cumsum())).drop(columns="id")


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
