"""Where each gene lies, and which probes are its own."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from streamhaar.analysis.matrix import (
    check_build,
    check_encoding,
    chromosome_numbers,
    no_region_within,
    probes_under,
    region_table,
)
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError, format_names, warn
from streamhaar_storage.lazy import LazyArray, iter_pieces, take
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.regions import reassign_pseudoautosomal

_OFF_TARGET = ("background", "antitarget")
_NO_GENE = {*_OFF_TARGET, "cgh", "", "-", "--", "---", ".", "na", "n/a", "nan", "null", "none"}
# No human gene is this long, so parts that lie further apart are copies that share a name.
_LONGEST_GAP = 3_000_000


class Genes(NamedTuple):
    spans: pd.DataFrame  # gene, chrom, start, end
    chrom: Array  # the number of the chromosome that has its probes; -1 for none
    owner: Array  # gene owner[i] has probe[i]; sorted by gene, then by probe
    probe: Array

    @property
    def sizes(self) -> Array:
        return np.bincount(self.owner, minlength=len(self.spans))

    def only(self, kept: Array) -> "Genes":
        spans, mine = self.spans[kept].reset_index(drop=True), kept[self.owner]
        return Genes(spans, self.chrom[kept], kept.cumsum()[self.owner[mine]] - 1, self.probe[mine])


def names_in(label: str) -> list[str]:
    """A probe in several genes lists them."""
    names = dict.fromkeys(name.strip() for name in re.split("[,;]", label))
    return [name for name in names if name.lower() not in _NO_GENE]


def find_genes(selection: Selection, regions: Any = None, encoding: str | None = None) -> Genes:
    """Those that reach into the selection's region, whole."""
    probes, column = selection.source.probes, selection.source.probe_variables.get("gene")
    check_encoding(regions, encoding)
    if regions is None:
        genes = _from_column(probes, column)
    else:
        genes = _from_regions(probes, column, _as_parts(as_regions(regions, probes, encoding)))
    if (within := selection.region) is not None:
        inside = (genes.spans["end"] > within.start) & (genes.spans["start"] < within.end)
        return genes.only(inside.to_numpy() & (genes.chrom == within.chrom))
    if (lacking := genes.chrom < 0).any():
        warn(
            f"{lacking.sum():,} of {len(lacking):,} genes are not measured, for they lie on "
            "chromosomes that the result lacks: "
            f"{format_names(genes.spans['chrom'][lacking].unique().tolist())}"
        )
    return genes


def _labelled(column: LazyArray, names_of: Callable[[str], list[str]]) -> pd.Series:
    """The names that the labels give, indexed by probe."""
    found = []
    for first, labels in iter_pieces(column):
        codes, distinct = pd.factorize(labels)
        names = pd.Series([names_of(label) for label in distinct], dtype=object)
        named = np.flatnonzero(names.map(len).to_numpy()[codes])
        found.append(names.iloc[codes[named]].set_axis(first + named).explode())
    return pd.concat(found)


def _from_column(probes: Probes, column: LazyArray | None) -> Genes:
    if column is None or (names := _labelled(column, names_in)).empty:
        raise InputError(
            "this result's probes name no genes; give a file of genes, with --genes or regions="
        )
    probe, (position, end) = names.index.to_numpy(np.int64), probes.bases()
    parts = {
        "gene": names.to_numpy(),
        "chrom": probes.chromosome_of(probe),
        "start": np.maximum(take(position, probe) - 1, 0),
        "end": take(position if end is None else end, probe),
    }
    spans, owner = _joined(pd.DataFrame(parts))
    chrom, order = spans["chrom"].to_numpy(), np.argsort(owner, kind="stable")
    return Genes(spans.assign(chrom=probes.names[chrom]), chrom, owner[order], probe[order])


def as_regions(regions: Any, probes: Probes, encoding: str | None = None) -> pd.DataFrame:
    """From a file or a DataFrame, checked, also against the probes' build."""
    regions = region_table(regions, encoding)
    bases = regions[["start", "end"]].apply(pd.to_numeric, errors="coerce").astype(float)
    if (bad := ~((bases["start"] >= 0) & (bases["end"] >= bases["start"]))).any():
        raise InputError(
            f"row {bad.argmax()} of the regions: the start is missing or lies after the end; "
            "correct it"
        )
    regions = regions.assign(**bases.astype(np.int64), chrom=regions["chrom"].map(str))
    check_build(probes, regions)
    return regions


def _as_parts(regions: pd.DataFrame) -> pd.DataFrame:
    parts = regions[["start", "end", "chrom"]].reset_index(drop=True)
    given = next((regions[name] for name in ("name", "gene") if name in regions), None)
    labels = [""] * len(parts) if given is None else given.astype("string").fillna("")
    places = zip(labels, parts["chrom"], parts["start"], parts["end"], strict=True)
    names = [names_in(label) if label else [f"{c}:{s + 1}-{e}"] for label, c, s, e in places]
    if not any(names):
        raise InputError("the regions name no genes; give each a name")
    return parts.assign(gene=names).explode("gene").dropna().reset_index(drop=True)


def _from_regions(probes: Probes, column: LazyArray | None, parts: pd.DataFrame) -> Genes:
    numbers = chromosome_numbers(probes, parts["chrom"])
    spelled = probes.names[numbers]
    if (numbers < 0).any():
        spelled = np.where(numbers < 0, parts["chrom"], spelled.astype(str))
    spans, _ = _joined(parts.assign(chrom=spelled))
    start, end = spans["start"].to_numpy(), spans["end"].to_numpy()
    chrom = reassign_pseudoautosomal(probes, chromosome_numbers(probes, spans["chrom"]), start, end)
    if (chrom < 0).all():
        raise no_region_within(probes)
    first, stop, _ = probes_under(probes, chrom, start, end)
    owner, probe = spread(first, stop)
    kept = np.ones(len(probe), bool)
    if (ends := probes.bases()[1]) is not None:  # a long probe may hide short ones that end sooner
        kept = take(ends, probe) > start[owner]
    if column is not None:
        off_target = _labelled(column, lambda label: [label] * (label.lower() in _OFF_TARGET))
        aimed = kept & ~np.isin(probe, off_target.index)
        kept &= aimed | (np.bincount(owner[aimed], minlength=len(spans)) == 0)[owner]
    return Genes(spans, chrom, owner[kept], probe[kept])


def _joined(parts: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Genes from their parts, in order of appearance, and the gene of each part."""
    ordered = parts.assign(id=parts.groupby(["gene", "chrom"], sort=False).ngroup())
    ordered = ordered.sort_values(["id", "start"])
    reach = ordered.groupby("id")["end"].cummax().groupby(ordered["id"]).shift()
    begins = ~(ordered["start"] - reach <= _LONGEST_GAP)
    owner = pd.factorize(begins.cumsum().sort_index())[0]
    spans = parts.groupby(owner).agg(
        {"gene": "first", "chrom": "first", "start": "min", "end": "max"}
    )
    return spans.astype({"gene": "str"}).reset_index(drop=True), owner


def spread(first: Array, stop: Array) -> tuple[Array, Array]:
    """Every number in each range, after the number of its range."""
    sizes = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first - sizes.cumsum() + sizes)[owner]
