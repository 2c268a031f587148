"""Commands that take a result store."""

from collections.abc import Callable
from typing import Any

import click

from streamhaar_storage.location import Location
from streamhaar_storage.options import WRITE_FORMATS

from ..method.settings import CALL_RULES
from . import options
from .messages import say, summarise


@click.command()
@click.argument("result", metavar="RESULT.zarr")
@options.output("PATH", "The file to write.")
@click.option("--format", type=click.Choice(WRITE_FORMATS), help="By default, the suffix says.")
@click.option("--genome", type=click.Choice(["hg19", "hg38"]), help="For cbioportal's meta file.")
@click.option("--study", metavar="ID", help="For cbioportal's meta file.")
@options.force
def export(result: str, output: str, format: str | None, force: bool, **meta: str | None) -> None:
    """Write a result's segments for another tool."""
    from streamhaar_storage import writers

    from ..api import open_result

    opened, location = open_result(result), Location(output)
    outputs, segmentation = (
        writers.Outputs(force, opened._selection.source.inputs),
        opened._selection.segmentation(),
    )
    segments = writers.write_export(
        [segmentation], location, writers.format_of(location, format), outputs, **meta
    )
    summarise(
        location, samples=len(opened.samples), probes=len(segmentation.probes), segments=segments
    )


_cohort = click.option(
    "--cohort",
    multiple=True,
    metavar="PATH",
    help="Where the input is, if it has moved. Repeat it for files.",
)


@click.command()
@click.argument("result", metavar="RESULT.zarr")
@click.option("--by", type=click.Choice(CALL_RULES), default="mad", help="The rule.")
@click.option("--m", default=3.0, metavar="M", help="For mad: call beyond M times the noise.")
@click.option("--fdr", default=0.01, metavar="Q", help="For fdr: the rate, over segments.")
@click.option(
    "--centre", "--center", is_flag=True, help="Measure from each sample's baseline, not from 0."
)
@click.option(
    "--x-compensation",
    is_flag=True,
    help="For males against a female reference: shift X, and leave out Y.",
)
@click.option(
    "--exclude", multiple=True, metavar="CHROM,...", help="Chromosomes to leave out, as neutral."
)
@_cohort
@options.scheduling
def call(result: str, exclude: tuple[str, ...], cohort: tuple[str, ...], **settings: Any) -> None:
    """Mark each segment loss, neutral or gain, replacing any earlier calls."""
    from ..api import open_result

    left_out = [name.strip() for names in exclude for name in names.split(",")]
    called = open_result(result).call(exclude=left_out, cohort=cohort or None, **settings)
    calls = called._selection.finished.segments.only(("call",))[:]["call"]
    say(f"Gains: {(calls > 0).sum():,}; losses: {(calls < 0).sum():,}")
    summarise(f"calls into {Location(result)}", samples=len(called.samples), segments=len(calls))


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


@click.command()
@click.argument("result", metavar="RESULT.zarr")
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@options.force
@options.scheduling
def quality(result: str, output: str, force: bool) -> None:
    """Write each sample's noise, missing share, segments and altered share."""
    _write_table(result, output, force, lambda opened: opened.quality())


@click.command()
@click.argument("result", metavar="RESULT.zarr")
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@click.option("--genes", metavar="FILE", help="Regions, as BED, GTF or GFF3.")
@click.option(
    "--bins", type=click.IntRange(min=1), metavar="BP", help="Or fixed bins of this width."
)
@click.option(
    "--value", type=click.Choice(["mean", "call"]), default="mean", help="What to average."
)
@options.force
@options.scheduling
def matrix(
    result: str, output: str, genes: str | None, bins: int | None, value: str, force: bool
) -> None:
    """Write a table of samples by genes or bins."""
    if (genes is None) == (bins is None):
        raise click.UsageError("give either --genes or --bins")
    _write_table(
        result,
        output,
        force,
        lambda opened: opened.matrix(genes or bins, value),
        *filter(None, [genes]),
    )


@click.command()
@click.argument("result", metavar="RESULT.zarr")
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
