"""The table of genes."""

from typing import TYPE_CHECKING

import click

from streamhaar.cli import options
from streamhaar.cli.messages import summarise
from streamhaar.cli.opening import takes_result, with_calls
from streamhaar_storage.fs.location import Location

if TYPE_CHECKING:
    from streamhaar.result import Result


@click.command()
@takes_result
@options.output("PATH", "A .tsv, .csv or .parquet file.")
@options.value(
    "--genes",
    "FILE",
    "BED, GTF, GFF3, refFlat, genePred or BioMart.  [default: the input's gene column]",
)
@options.value("--encoding", "NAME", "The files' legacy code page, such as cp1250.")
@options.value(
    "--cohort", "PATH", "Where the input is, if it has moved. Repeat it for files.", multiple=True
)
@options.force
@options.scheduling
def genes(
    result: "Result",
    output: str,
    genes: str | None,
    encoding: str | None,
    cohort: tuple[str, ...],
    force: bool,
) -> None:
    """Write a row for each sample and gene, with its mean and its call."""
    from streamhaar.analysis.genes import write_genes

    selection, location = with_calls(result)._selection, Location(output)
    rows = write_genes(selection, location, force, genes, cohort or None, encoding)
    summarise(location, samples=len(selection.rows), genes=rows // len(selection.rows))
