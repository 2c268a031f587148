"""`streamhaar run`."""

from dataclasses import asdict
from typing import Any

import click

from streamhaar.cli import options
from streamhaar.cli.normalise import TakesNormals, normals_option
from streamhaar_storage.options import ReadOptions


@click.command(cls=TakesNormals)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@options.output("DIR", "The folder for the result, its tables and its report.")
@normals_option
@options.value("--genes", "FILE", "Genes, as BED, GTF, GFF3, refFlat, genePred or BioMart.")
@options.groups
@options.flag("--copies", "Fit purity and whole copies from depth alone, as for plasma.")
@options.copies
@options.flag("--force", "Replace an earlier run of other input in the folder.")
@options.scheduler
@options.reading
def run(normals: tuple[str, ...], read_options: ReadOptions, **arguments: Any) -> None:
    """Go from files, folders of files or a cohort store to calls, tables and a report.

    It normalises read depth. With B-allele fractions it segments with allelic and calls copies;
    without, it segments with refine and calls by levels, unless you give --copies. Of another
    program's segments, it also writes the peaks. Run again, it does only what is left.
    """
    from streamhaar import pipeline

    pipeline.run(normals=normals or None, **arguments, **asdict(read_options))
