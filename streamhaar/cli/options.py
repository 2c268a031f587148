"""Options that several commands share."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from streamhaar_storage.options import READ_FORMATS, SCALES, ReadOptions

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def output(what: str, help: str) -> Decorator:
    return click.option("-o", "--output", required=True, metavar=what, help=help)


def choice(flag: str, choices: Iterable[str], help: str, default: str | None = None) -> Decorator:
    return click.option(flag, type=click.Choice(list(choices)), default=default, help=help)


def value(flag: str, what: str, help: str, *name: str, **more: Any) -> Decorator:
    return click.option(flag, *name, metavar=what, help=help, **more)


def flag(name: str, help: str, *spellings: str) -> Decorator:
    return click.option(name, *spellings, is_flag=True, help=help)


def _column(name: str, help: str) -> Decorator:
    return value(f"--{name}-column", "NAME|NUMBER", help)


groups = value(
    "--together", "COLUMN", "Segment jointly, with refine, the samples that share this annotation."
)


class _Genome(click.Choice[str]):
    """These are for completion. `ReadOptions` knows every alias, and refuses the rest."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        return str(value)


genome = value(
    "--genome",
    "NAME",
    "GRCh37, GRCh38, T2T-CHM13, GRCm38, GRCm39, an alias such as hg38, or other.  "
    "[default: as the input shows]",
    type=_Genome(["hg19", "hg38", "hs1", "mm10", "mm39", "other"]),
)
force = flag("--force", "Replace the output if it exists.")
copies = together(
    value("--purity", "X", "For copies: the share of tumour cells, if known.", type=float),
    value("--ploidy", "X", "For copies: the tumour's mean copies, if known.", type=float),
    flag("--germline", "For copies: the samples are pure and diploid, and may be mosaic."),
)
POSITIVE = click.IntRange(min=1)


def reading(command: Command) -> Command:
    """Options for files. The command gets them as one argument, `read_options`."""

    @wraps(command)
    def run(**arguments: Any) -> Any:
        given = {field.name: arguments.pop(field.name) for field in fields(ReadOptions)}
        return command(read_options=ReadOptions(**given), **arguments)

    return together(
        choice("--format", READ_FORMATS, "The files' format, if not recognised."),
        choice(
            "--scale", SCALES, "The values' scale. Neutral is 1 for linear, and 2 for copy-number."
        ),
        value("--probe-map", "FILE", "Positions, for files that only name their probes."),
        value("--reference", "FILE", "A matched normal's reads, or read depth."),
        value(
            "--bins",
            "WIDTH",
            "For BAM and CRAM: the bins' width in bases; with --targets, 0 for none between them.  "
            "[default: to suit the depth]",
            type=int,
        ),
        value(
            "--targets",
            "FILE",
            "For BAM and CRAM: a capture's regions, as BED or an interval list.",
        ),
        value("--sites", "FILE", "For BAM and CRAM: a VCF of common SNPs, to count alleles at."),
        value("--gc", "FILE", "GC content: a track, a table, or a CNVkit reference."),
        value("--mappability", "FILE", "Mappability: a track or a table."),
        value("--fasta", "FILE", "The genome: it gives GC and repeats, and CRAM needs it."),
        value(
            "--alleles",
            "FILE",
            "SNP sites: BAF, allele counts or a VCF. Repeatable.",
            multiple=True,
        ),
        value("--normal-sample", "NAME", "The normal among the alleles: a sample, or File2, say."),
        value("--tumour-sample", "NAME", "The tumour among the alleles.", "--tumor-sample"),
        value("--samples", "SHEET", "A table of what is known of each sample, such as its sex."),
        genome,
        value("--encoding", "NAME", "A legacy code page, such as cp1250."),
        click.option(
            "--starts",
            type=click.IntRange(0, 1),
            help="Whether a table's starts count from 0 or from 1.",
        ),
        _column("chrom", "The column of chromosomes."),
        _column("position", "The column of positions or starts."),
        _column("end", "The column of ends."),
        _column("sample", "The column of sample names, in a long table."),
        value(
            "--value-column",
            "NAME",
            "A column to segment. Repeat it for several samples.",
            "value_columns",
            multiple=True,
        ),
        _column("weight", "The column of weights."),
        _column("error", "The column of errors; the weight is 1 / error^2."),
        _column("intensity", "The column of intensities."),
        value(
            "--channel-columns",
            "TEST REFERENCE",
            "Two raw channels: they give the intensity, and the ratio if there is none.",
            nargs=2,
        ),
    )(run)


scheduler = together(
    value(
        "--scheduler",
        "threads|processes|tcp://HOST:PORT",
        "Where the work runs.",
        default="threads",
    ),
    value(
        "--workers",
        "N",
        "Threads or processes on this machine.  [default: one for each core]",
        type=POSITIVE,
    ),
    value("--memory-limit", "SIZE", "For the whole run on this machine, such as 2GB."),
)


def scheduling(command: Command) -> Command:
    """Options for where the work runs. The command runs with that scheduler current."""

    @wraps(command)
    def run(scheduler: str, workers: int | None, memory_limit: str | None, **arguments: Any) -> Any:
        from streamhaar.execution.cluster import use_scheduler

        with use_scheduler(scheduler, workers, memory_limit):
            return command(**arguments)

    return scheduler(run)
