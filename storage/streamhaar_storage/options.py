"""What a user can say about files. It imports nothing heavy, since `--help` needs it."""

import codecs
import os
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from streamhaar_storage.errors import InputError, check_option_names
from streamhaar_storage.fs.location import Location

READ_FORMATS = (
    *(
        "affymetrix",
        "agilent",
        "allelecounter",
        "amber",
        "bedgraph",
        "bigwig",
        "cn",
        "cnr",
        "freec",
        "gatk",
        "illumina",
    ),
    *("mosdepth", "penncnv", "pileup", "qdnaseq", "seqz", "table", "vcf", "wig"),
)
WRITE_FORMATS = ("seg", "cbioportal", "gistic", "cns", "bed", "vcf", "tsv", "parquet", "cnv48")
SCALES = ("log2", "log10", "ln", "linear", "copy-number", "depth")
_NARROWEST = 10  # bases in a bin
COVARIATES = ("gc", "mappability", "fasta")  # files that tell of the probes of any cohort
PAIR = ("normal_sample", "tumour_sample")
ADDITIONS = (*COVARIATES, *PAIR, "alleles", "samples", "genome")  # a store can be given these too
COUNTING = ("bins", "targets", "sites")  # only for alignments
FOR_ALIGNMENTS = (*COUNTING, *ADDITIONS, "reference", "encoding")
# Each names one file.
FILE_OPTIONS = ("probe_map", "reference", *COVARIATES, "samples", "targets", "sites")


def _genome(given: str) -> str:
    from streamhaar_storage.model.genome.builds import BUILDS, OTHER, stated_name

    if (name := stated_name(given)) is None:
        known = ", ".join(f"{build.name} ({build.aliases[0]})" for build in BUILDS)
        raise InputError(
            f"the genome {given!r} is not known; choose from {known}. For an older human build, "
            f"leave it out; for any other genome, leave it out or say {OTHER}"
        )
    return name


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    scale: str | None = None
    encoding: str | None = None
    starts: int | None = None
    chrom_column: str | None = None
    position_column: str | None = None
    end_column: str | None = None
    sample_column: str | None = None
    value_columns: tuple[str, ...] = ()
    weight_column: str | None = None
    error_column: str | None = None
    intensity_column: str | None = None
    channel_columns: tuple[str, ...] = ()
    probe_map: str | None = None
    reference: str | None = None
    gc: str | None = None
    mappability: str | None = None
    fasta: str | None = None
    alleles: tuple[str, ...] = ()
    samples: str | None = None
    genome: str | None = None
    normal_sample: str | None = None
    tumour_sample: str | None = None
    bins: int | None = None
    targets: str | None = None
    sites: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in (("format", READ_FORMATS), ("scale", SCALES), ("starts", (0, 1))):
            if (given := getattr(self, name)) not in (None, *allowed):
                choices = ", ".join(map(str, allowed))
                raise InputError(f"{name} must be one of {choices}; got {given!r}")
        for name in ("value_columns", "channel_columns"):
            given = getattr(self, name) or ()
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        if not isinstance(self.samples, str | os.PathLike | None):
            raise InputError("samples is the path of a sample sheet; to choose samples, use select")
        for name in FILE_OPTIONS:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, os.fspath(getattr(self, name)))
        alleles = [self.alleles] if isinstance(self.alleles, str | os.PathLike) else self.alleles
        object.__setattr__(self, "alleles", tuple(map(os.fspath, alleles or ())))
        if self.genome is not None:
            object.__setattr__(self, "genome", _genome(self.genome))
        if self.bins is not None:
            least = 0 if self.targets else _NARROWEST
            if not (isinstance(self.bins, Real) and least <= float(self.bins) == int(self.bins)):
                raise InputError(
                    f"bins is a width in bases, of {_NARROWEST} or more; got {self.bins!r}"
                )
            object.__setattr__(self, "bins", int(self.bins))
        if self.sites and self.alleles:
            raise InputError("--sites counts alleles, and --alleles gives them; give one of them")
        if len(self.channel_columns) not in (0, 2):
            raise InputError("name two channel columns: the test, then the reference")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"unknown encoding {self.encoding!r}; try one like cp1250") from None

    @classmethod
    def named(cls, given: dict[str, Any]) -> "ReadOptions":
        check_option_names(given, [field.name for field in fields(cls)])
        return cls(**given)

    def files(self) -> dict[str, Location]:
        """Those that options name, which are no samples even where they lie among them."""
        named = {name: getattr(self, name) for name in FILE_OPTIONS}
        named |= {f"alleles {number}": path for number, path in enumerate(self.alleles)}
        return {name: Location(path) for name, path in named.items() if path}

    def to_json(self) -> dict[str, Any]:
        """The options that were given, in a form that reads the same files from any folder."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given = {name: value for name, value in given.items() if value not in (None, ())}
        if self.alleles:
            given["alleles"] = [Location(path).place for path in self.alleles]
        return given | {n: Location(given[n]).place for n in FILE_OPTIONS if n in given}
