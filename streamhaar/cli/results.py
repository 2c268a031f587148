"""Commands that take a result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from streamhaar.cli import options
from streamhaar.cli.messages import say, summarise
from streamhaar.cli.opening import takes_result, with_calls
from streamhaar.method.calling.settings import CALL_RULES
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import WRITE_FORMATS

if TYPE_CHECKING:
    from streamhaar.result import Result

_HOLD_CALLS = (".zarr", ".tsv", ".parquet", ".vcf")


@click.command()
@takes_result
@options.output("PATH", "The file to write.")
@options.choice("--format", WRITE_FORMATS, "By default, the suffix says.")
@options.value("--study", "ID", "For cbioportal's meta file.")
@options.force
@options.scheduling
def export(
    result: "Result", output: str, format: str | None, force: bool, **meta: str | None
) -> None:
    """Write a result's segments for another tool."""

    from streamhaar.analysis import exports
    from streamhaar_storage.writers import choose_format

    location = Location(output)
    selection = (
        with_calls(result) if choose_format(location, format) == "vcf" else result
    )._selection
    segments = exports.export(selection, location, format, force, **meta)
    summarise(
        location,
        samples=len(selection.rows),
        probes=len(selection.source.probes),
        segments=segments,
    )


_cohort = options.value(
    "--cohort", "PATH", "Where the input is, if it has moved. Repeat it for files.", multiple=True
)


@click.command()
@takes_result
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
@options.flag("--centre", "Measure from each sample's baseline, not from 0.", "--center")
@options.flag("--x-compensation", "For males against a female reference: shift X, and leave out Y.")
@options.value("--exclude", "CHROM,...", "Chromosomes to leave out, as neutral.", multiple=True)
@_cohort
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="Write a .zarr, .tsv, .parquet or .vcf, and leave the input as it is.",
)
@options.force
@options.scheduling
def call(
    result: "Result",
    exclude: tuple[str, ...],
    cohort: tuple[str, ...],
    output: str | None,
    force: bool,
    **settings: Any,
) -> None:
    """Mark each segment loss, neutral or gain, replacing any earlier calls."""

    from streamhaar.result import Result
    from streamhaar_storage.stores.results import SegmentBlock

    left_out = [name.strip() for names in exclude for name in names.split(",")]
    selection = result._selection
    target = _place_for_calls(selection.source.location, output)
    if (
        selection.is_imported
        and click.get_current_context().get_parameter_source("by") is ParameterSource.DEFAULT
    ):
        say("Imported segments have no signal, so they are called by levels.")
        settings["by"] = "levels"
    if output is not None and selection.source.location is not None:
        result = Result(
            selection.holding(SegmentBlock.join(list(selection.source.blocks(selection.rows))))
        )
    called = result.call(exclude=left_out, cohort=cohort or None, **settings)
    if output is not None:
        (called.save if target.name.lower().endswith(".zarr") else called.export)(
            output, force=force
        )
    segments = called._selection.finished.segments
    calls = (segments if output else segments.only(("call",))[:])["call"]
    say(f"Gains: {(calls > 0).sum():,}; losses: {(calls < 0).sum():,}")
    if settings["by"] == "copies":
        from streamhaar.analysis.findings import copy_findings

        say("\n".join(copy_findings(called._selection, called.quality())))
    summarise(f"calls into {target}", samples=len(called.samples), segments=len(calls))


def _place_for_calls(store: Location | None, output: str | None) -> Location:
    if output is None and store is not None:
        return store
    if output is None or not Location(output).name.lower().endswith(_HOLD_CALLS):
        problem = (
            f"{Location(output)} cannot"
            if output
            else "a file of segments is never changed, and cannot"
        )
        raise InputError(
            f"{problem} hold calls; give -o with a name that ends in {', '.join(_HOLD_CALLS)}"
        )
    return Location(output)


@click.command()
@takes_result
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@options.force
@options.scheduling
def quality(result: "Result", output: str, force: bool) -> None:
    """Write each sample's noise, missing share, segments, altered share, sex and purity."""
    _write_samples(result, lambda: with_calls(result).quality(), output, force)


@click.command()
@takes_result
@options.output("TABLE", "A .tsv, .csv or .parquet file.")
@options.force
@options.scheduling
def scores(result: "Result", output: str, force: bool) -> None:
    """Write each sample's ploidy, doubling, HRD score, arms and aneuploidy."""
    _write_samples(result, result.scores, output, force)


def _write_samples(result: "Result", make: Callable[[], Any], output: str, force: bool) -> None:
    from streamhaar_storage.writers import Outputs, result_tables

    location, outputs = Location(output), Outputs(force, result._selection.source.inputs)
    result_tables.check_table_path(location, outputs)
    result_tables.write_sample_table(table := make(), location, outputs)
    summarise(location, samples=len(table), columns=table.shape[1])


@click.command()
@takes_result
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@options.value("--genes", "FILE", "Regions, as BED, GTF, GFF3, refFlat, genePred or BioMart.")
@options.value("--bins", "BP", "Or fixed bins of this width.", type=options.POSITIVE)
@options.choice("--value", ["mean", "call"], "What to average.", "mean")
@options.value("--encoding", "NAME", "The files' legacy code page, such as cp1250.")
@options.force
@options.scheduling
def matrix(
    result: "Result",
    output: str,
    genes: str | None,
    bins: int | None,
    encoding: str | None,
    force: bool,
    **how: Any,
) -> None:
    """Write a table of samples by genes or bins."""
    from streamhaar.analysis.matrix import write_matrix

    how["encoding"] = encoding if genes else None  # or else it was for the segments
    if (genes is None) == (bins is None):
        raise click.UsageError("give either --genes or --bins")
    if how["value"] == "call":
        with_calls(result)
    selection, location = result._selection, Location(output)
    columns = write_matrix(selection, location, force, genes or bins, **how)
    summarise(location, samples=len(selection.rows), columns=columns)


@click.command()
@takes_result
@options.output("report.html", "The file to write.")
@options.value(
    "--genes",
    "FILE",
    "BED, GTF, GFF3, refFlat, genePred or BioMart.  [default: the input's gene column]",
)
@options.value("--encoding", "NAME", "The files' legacy code page, such as cp1250.")
@_cohort
@options.force
@options.scheduling
def report(
    result: "Result",
    output: str,
    genes: str | None,
    encoding: str | None,
    cohort: tuple[str, ...],
    force: bool,
) -> None:
    """Write one HTML page that works offline."""

    opened = with_calls(result)
    encoding = encoding if genes else None  # or else it was for the segments
    opened.report(output, force=force, cohort=cohort or None, genes=genes, encoding=encoding)
    summarise(Location(output), samples=len(opened.samples))
