"""The reference genome builds that are known, and the facts that we hold about each.

Coordinates are 0-based and half-open, and chromosome names have no `chr` prefix. Two tables lie
beside this module: `chromosomes.tsv` holds NCBI's lengths and accessions, and `band_ends.tsv`
holds UCSC's cytobands.
"""

import csv
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

# The attribute of a Dataset or a store that names its build.
GENOME = "genome"

# The name by which a user says that the genome is none of the known builds.
OTHER = "other"

HUMAN_AUTOSOMES = 22
MOUSE_AUTOSOMES = 19

# The assembly gap that stands for the centromere, at the start of every mouse chromosome but Y.
_MOUSE_CENTROMERE = (110_000, 3_000_000)

# A start and an end on one chromosome, in bases.
Span = tuple[int, int]


class Cytoband(NamedTuple):
    """One cytogenetic band. Its `name`, such as p36.33, does not include the chromosome."""

    chrom: str
    start: int
    end: int
    name: str


@dataclass(frozen=True)
class Build:
    """A reference genome build.

    Attributes:
        name: The official name, such as GRCh38.
        autosomes: The number of autosomes of the species.
        aliases: Other names in common use. UCSC's comes first.
        pseudoautosomal: The regions that X and Y share, under the keys "X" and "Y".
    """

    name: str
    autosomes: int
    aliases: tuple[str, ...] = ()
    pseudoautosomal: dict[str, list[Span]] = field(default_factory=dict, compare=False)

    @property
    def is_human(self) -> bool:
        return self.autosomes == HUMAN_AUTOSOMES

    @property
    def lengths(self) -> dict[str, int]:
        """The length of each chromosome, in bases."""
        rows = _read_table("chromosomes")
        return {row["chrom"]: int(row["length"]) for row in rows if row["build"] == self.name}

    @property
    def bands(self) -> list[Cytoband]:
        """The cytobands in genome order. A mouse chromosome is one long arm, given as one band."""
        if not self.is_human:
            arm_starts = {chrom: end for chrom, (_, end) in self.centromeres.items()}
            return [
                Cytoband(chrom, arm_starts.get(chrom, 0), length, "q")
                for chrom, length in self.lengths.items()
            ]
        bands: list[Cytoband] = []
        for row in _read_table("band_ends"):
            continues_chromosome = bands and bands[-1].chrom == row["chrom"]
            start = bands[-1].end if continues_chromosome else 0
            bands.append(Cytoband(row["chrom"], start, int(row[self.name]), row["band"]))
        return bands

    @property
    def centromeres(self) -> dict[str, Span]:
        """The span of each chromosome's centromere."""
        if not self.is_human:
            return {chrom: _MOUSE_CENTROMERE for chrom in self.lengths if chrom != "Y"}
        # A human centromere is two neighbouring bands, one on each arm.
        rows = zip(self.bands, _read_table("band_ends"), strict=True)
        halves = [band for band, row in rows if row["centromere"] == "1"]
        return {p.chrom: (p.start, q.end) for p, q in zip(halves[::2], halves[1::2], strict=True)}

    def band_at(self, chrom: str, base: int) -> str:
        """Return the full name of the cytoband at a base, such as 17q12, or "" if there is none."""
        for band in self.bands:
            if band.chrom == chrom and band.start <= base < band.end:
                return chrom + band.name
        return ""


BUILDS = (
    Build(
        "GRCh37",
        HUMAN_AUTOSOMES,
        aliases=("hg19", "b37", "hs37", "hs37d5", "g1k_v37", "assembly19"),
        pseudoautosomal={
            "X": [(60_000, 2_699_520), (154_931_043, 155_260_560)],
            "Y": [(10_000, 2_649_520), (59_034_049, 59_363_566)],
        },
    ),
    Build(
        "GRCh38",
        HUMAN_AUTOSOMES,
        aliases=("hg38", "b38", "hs38", "hs38DH", "hs38d1", "assembly38"),
        pseudoautosomal={
            "X": [(10_000, 2_781_479), (155_701_382, 156_030_895)],
            "Y": [(10_000, 2_781_479), (56_887_902, 57_217_415)],
        },
    ),
    Build(
        "T2T-CHM13",
        HUMAN_AUTOSOMES,
        aliases=("hs1", "T2T", "CHM13", "CHM13v2", "T2T-CHM13v2"),
        pseudoautosomal={
            "X": [(0, 2_394_410), (153_925_834, 154_259_566)],
            "Y": [(0, 2_458_320), (62_122_809, 62_460_029)],
        },
    ),
    Build(
        "GRCm38",
        MOUSE_AUTOSOMES,
        aliases=("mm10",),
        pseudoautosomal={"X": [(169_969_758, 170_931_299)], "Y": [(90_745_844, 91_644_698)]},
    ),
    Build(
        "GRCm39",
        MOUSE_AUTOSOMES,
        aliases=("mm39",),
        pseudoautosomal={"X": [(168_752_754, 169_376_592)], "Y": [(90_757_113, 91_355_967)]},
    ),
)

# Older builds, of which only the chromosome lengths are known. They are listed so that their
# files are not mistaken for those of their successors.
RETIRED_BUILDS = (
    Build("NCBI36", HUMAN_AUTOSOMES, aliases=("hg18", "b36")),
    Build("NCBIM37", MOUSE_AUTOSOMES, aliases=("mm9", "MGSCv37")),
)


def find_build(name: object) -> Build | None:
    """Return the build in `BUILDS` that has this name or alias, or None.

    Case and any patch number are ignored, so GRCh38.p14 is GRCh38.
    """
    without_patch = re.sub(r"\.p?[0-9]+$", "", str(name).strip().lower())
    for build in BUILDS:
        if without_patch in map(str.lower, (build.name, *build.aliases)):
            return build
    return None


def canonical_build_name(name: object) -> str | None:
    """Return a known build's official name, `OTHER` for "other", and None for anything else."""
    if build := find_build(name):
        return build.name
    return OTHER if str(name).lower() == OTHER else None


@cache
def accessions() -> dict[str, tuple[str, str]]:
    """Map each RefSeq and GenBank accession to the names of its build and its chromosome."""
    return {
        accession: (row["build"], row["chrom"])
        for row in _read_table("chromosomes")
        for accession in row["accessions"].split(",")
        if accession != "-"
    }


@cache
def _read_table(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / f"{name}.tsv").open(encoding="ascii") as file:
        return list(csv.DictReader(file, delimiter="\t"))
