"""Genes or other regions, from BED, GTF, GFF3, interval lists, refFlat, genePred or BioMart."""

from urllib.parse import unquote

import pandas as pd
import pyarrow.compute as pc

from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import plain_chromosome
from streamhaar_storage.readers.side.gene_layouts import gene_layout
from streamhaar_storage.readers.text.frames import open_text
from streamhaar_storage.readers.text.table import Rows, Table


def read_regions(location: Location, encoding: str | None = None) -> pd.DataFrame:
    """chrom, start, end and any name: 0-based and half-open."""
    text = open_text(location, ReadOptions(encoding=encoding).encoding)
    header, chrom, start, end, names, first_base, kind, arm = gene_layout(text)

    nameless: list[int] = []

    def frame(rows: Rows) -> pd.DataFrame:
        starts, ends = rows.positions(start) - first_base, rows.positions(end)
        bad = (starts < 0) | (ends < starts)
        rows.refuse(bad, "the start is missing or lies after the end; correct it")
        spelt = rows.text(chrom).to_pandas()
        plain = spelt.map({name: plain_chromosome(name) for name in spelt.unique()})
        found = pd.DataFrame({"chrom": plain, "start": starts, "end": ends})
        if kind == "features":
            genes, left_out = _genes(found, rows)
            nameless.append(left_out)
            return genes
        if arm is not None:
            return found.assign(name=rows.text(arm).to_pandas() + rows.text(names[0]).to_pandas())
        return found.assign(name=_names(found, rows, names)) if names else found

    texts = [chrom, *names, *([2] if kind == "features" else []), *([] if arm is None else [arm])]
    frames = list(Table(header, texts, [start, end], []).map(frame, 2))
    if not any(map(len, frames)):
        remedy = "give the features a gene_id" if kind == "features" else "check the file"
        raise text.error(header.first_row, f"there are no genes or regions; {remedy}")
    if any(nameless):
        text.doubts.add(f"rows left out for want of a gene_id: {sum(nameless):,}")
    text.warn_of_doubts()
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


def _genes(found: pd.DataFrame, rows: Rows) -> tuple[pd.DataFrame, int]:
    """The genes, and how many rows should have named one and did not."""
    attributes = pc.replace_substring(rows.raw(8), "\u00a0", " ")

    def attribute(keys: str) -> pd.Series:
        pattern = rf'(?:^|;) *(?:{keys})[ =]"?(?P<value>[^";]+)'
        return pc.extract_regex(attributes, pattern).flatten()[0].to_pandas().astype("string")

    # Ensembl has ncRNA_gene and the like, and gives some transcripts those types too.
    kinds, stated = rows.text(2).to_pandas(), attribute("gene_id")
    is_gff3 = attribute("ID").notna()
    is_top = is_gff3 & attribute("Parent").isna()
    is_gene = (kinds == "gene") | (
        is_top & (kinds.str.contains("gene$|gene_segment") | stated.notna())
    )
    ids = stated.fillna(attribute("ID").where(is_gene))
    names = attribute("gene_name|gene_symbol|gene").fillna(attribute("Name").where(is_gene))
    if (escaped := is_gff3 & names.str.contains("%", na=False)).any():
        names[escaped] = names[escaped].map(unquote)
    # GFF3's other features name only their parent, which spans them anyway.
    needs_id = is_gene | ~attributes.to_pandas().str.contains("=")
    ids = ids.fillna(names.where(needs_id))
    genes = _spanning(found.assign(id=ids, name=names.fillna(ids)))
    return genes, int((ids.isna() & needs_id).sum())


def _spanning(features: pd.DataFrame) -> pd.DataFrame:
    """A gene spans all its features, so a file with exons alone will do."""
    genes = features.groupby(["chrom", "id"], sort=False, as_index=False)
    return genes.agg(start=("start", "min"), end=("end", "max"), name=("name", "first"))
