"""Commands that take a result store."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from streamhaar_storage.location import Location
from streamhaar_storage.options import WRITE_FORMATS

from ..method.calls.settings import CALL_RULES
from . import options
from .messages import say, summarise

if TYPE_CHECKING:
    from ..graph.sources import Source


def _command(function: options.Command) -> click.Command:
    return click.command()(click.argument("result", metavar="RESULT.zarr")(function))


@_command
@options.output("PATH", "The file to write.")
@options.choice("--format", WRITE_FORMATS, "By default, the suffix says.")
@options.choice("--genome", ["hg19", "hg38"], "For cbioportal's meta file.")
@options.value("--study", "ID", "For cbioportal's meta file.")
@options.force
def export(result: str, output: str, format: str | None, force: bool, **meta: str | None) -> None:
    """Write a result's segments for another tool."""
    from ..api import open_result

    selection = open_result(result)._selection
    segments = selection.export(location := Location(output), format, force, **meta)
    summarise(
        location,
        samples=len(selection.rows),
        probes=len(selection.source.probes),
        segments=segments,
    )


_cohort = options.value(
    "--cohort", "PATH", "Where the input is, if it has moved. Repeat it for files.", multiple=True
)


@_command
@options.choice(
    "--by",
    CALL_RULES,
    "The rule. copies is best with alleles, levels without; mad is the paper's.",
    "mad",
)
@options.value(
    "--thresholds", "cnvkit|gistic|A,B,C,D", "For threshold: the four cut-offs.", default="cnvkit"
)
@options.value("--m", "M", "For mad: call beyond M times the noise.", default=3.0)
@options.value("--fdr", "Q", "For fdr: the rate, over segments.", default=0.01)
@options.copies
@options.value("--samples", "SHEET", "A table of each sample's purity, ploidy or sex.")
@options.flag("--centre", "Measure from each sample's baseline, not from 0.", "--center")
@options.flag("--x-compensation", "For males against a female reference: shift X, and leave out Y.")
@options.value("--exclude", "CHROM,...", "Chromosomes to leave out, as neutral.", multiple=True)
@_cohort
@options.scheduling
def call(
    result: str,
    exclude: tuple[str, ...],
    cohort: tuple[str, ...],
    samples: str | None,
    **settings: Any,
) -> None:
    """Mark each segment loss, neutral or gain, replacing any earlier calls."""
    from ..api import open_result

    left_out = [name.strip() for names in exclude for name in names.split(",")]
    opened = open_result(result)
    if samples is not None:
        _annotate(opened._selection.source, Location(samples))
    called = opened.call(exclude=left_out, cohort=cohort or None, **settings)
    calls = called._selection.finished.segments.only(("call",))[:]["call"]
    say(f"Gains: {(calls > 0).sum():,}; losses: {(calls < 0).sum():,}")
    if settings["by"] == "copies":
        from ..analysis.findings import copy_findings

        say("\n".join(copy_findings(called._selection, called.quality())))
    summarise(f"calls into {Location(result)}", samples=len(called.samples), segments=len(calls))


def _annotate(source: "Source", sheet: Location) -> None:
    """For this call only. The sheet's columns go before the result's own, in any case."""
    from streamhaar_storage.readers.sample_sheet import read_sample_sheet

    given = read_sample_sheet(sheet, source.names)
    taken = {name.strip().lower() for name in given}
    kept = {n: v for n, v in source.annotations.items() if n.strip().lower() not in taken}
    source.annotations = dict(given) | kept


def _write_table(
    result: str, output: str, force: bool, make: Callable[[Any], Any], *inputs: str
) -> None:
    from streamhaar_storage.writers import Outputs, sample_table

    from ..api import open_result

    opened, location = open_result(result), Location(output)
    outputs = Outputs(force, [*opened._selection.source.inputs, *inputs])
    sample_table.check_table_path(location, outputs)
    sample_table.write_sample_table(table := make(opened), location, outputs)
    summarise(location, samples=len(table), columns=table.shape[1])


@_command
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@options.force
@options.scheduling
def quality(result: str, output: str, force: bool) -> None:
    """Write each sample's noise, missing share, segments, altered share, sex and purity."""
    _write_table(result, output, force, lambda opened: opened.quality())


@_command
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@options.value("--genes", "FILE", "Regions, as BED, GTF, GFF3, refFlat, genePred or BioMart.")
@options.value("--bins", "BP", "Or fixed bins of this width.", type=options.POSITIVE)
@options.choice("--value", ["mean", "call"], "What to average.", "mean")
@options.value("--encoding", "NAME", "The gene file's legacy code page, such as cp1250.")
@options.force
@options.scheduling
def matrix(
    result: str, output: str, genes: str | None, bins: int | None, force: bool, **how: Any
) -> None:
    """Write a table of samples by genes or bins."""
    if (genes is None) == (bins is None):
        raise click.UsageError("give either --genes or --bins")
    inputs = filter(None, [genes])
    _write_table(result, output, force, lambda opened: opened.matrix(genes or bins, **how), *inputs)


@_command
@options.output("report.html", "The file to write.")
@_cohort
@options.force
@options.scheduling
def report(result: str, output: str, cohort: tuple[str, ...], force: bool) -> None:
    """Write one HTML page that works offline."""
    from ..api import open_result

    opened = open_result(result)
    opened.report(output, force=force, cohort=cohort or None)
    summarise(Location(output), samples=len(opened.samples))
