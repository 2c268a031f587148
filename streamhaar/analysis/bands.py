"""Cytobands and arms, from a file or from the known build."""

from typing import Any

import pandas as pd

from streamhaar.analysis.gene_probes import as_regions
from streamhaar.analysis.matrix import chromosome_numbers, no_region_within
from streamhaar.analysis.selection import Selection
from streamhaar_storage.errors import InputError, format_names
from streamhaar_storage.model.probes import Probes


def bands_on(selection: Selection, cytobands: Any) -> pd.DataFrame:
    """The file's bands or the build's that lie on its chromosomes, with those ones' `number`s."""
    probes = selection.source.probes
    if cytobands is not None:
        bands = as_regions(cytobands, probes)
    elif probes.genome:
        bands = pd.DataFrame(probes.genome.bands)
    else:
        raise InputError(
            "the genome build is not known, and so neither are the arms; name it with --genome "
            "or genome=, or give a file of cytobands"
        )
    names = bands["name"].astype(str) if "name" in bands else pd.Series("", bands.index)
    bands = bands.assign(band=names.str.extract(r"^(?:chr)?[0-9XY]*([pq][0-9.]*)$")[0])
    if bands["band"].isna().all():
        raise InputError(
            f"the cytobands are named {format_names(names.unique().tolist(), 3)}; give names such as "
            "p36.33 in the fourth column, as in UCSC's cytoBand.txt"
        )
    bands = bands.assign(number=chromosome_numbers(probes, bands["chrom"])).dropna(subset="band")
    if (bands["number"] < 0).all():
        raise no_region_within(probes)
    return bands[bands["number"] >= 0]


def bands_at(selection: Selection, cytobands: Any, chrom: pd.Series, bases: pd.Series) -> list[str]:
    bands, probes = bands_on(selection, cytobands), selection.source.probes
    numbers = chromosome_numbers(probes, chrom.astype(str))
    held = (
        bands["band"][(bands["number"] == number) & (bands["start"] <= at) & (bands["end"] > at)]
        for number, at in zip(numbers, bases, strict=True)
    )
    return [
        f"{label_of(probes, number)}{band.iloc[0]}" if len(band) else ""
        for number, band in zip(numbers, held, strict=True)
    ]


def label_of(probes: Probes, number: int) -> str:
    """A band is Xq28, even where the chromosome is 23."""
    standard = probes.standard_names[number]
    return standard if len(standard) < 3 else str(probes.names[number]).removeprefix("chr")


def arms_on(selection: Selection, cytobands: Any = None) -> pd.DataFrame:
    """Along the genome: each `arm`, such as 17p, with its chromosome's `number`, `start`, `end`."""
    bands, probes = bands_on(selection, cytobands), selection.source.probes
    spans = bands.groupby(["number", bands["band"].str[0]]).agg({"start": "min", "end": "max"})
    spans = spans.reset_index().sort_values(["number", "start"], ignore_index=True)
    pairs = zip(spans["number"], spans.pop("band"), strict=True)
    return spans.astype("int64").assign(arm=[f"{label_of(probes, n)}{arm}" for n, arm in pairs])
