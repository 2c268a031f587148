"""Commands that take a result store."""

import click

from streamhaar_storage.location import Location
from streamhaar_storage.options import WRITE_FORMATS

from . import options
from .messages import summarise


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
    outputs, segmentation = writers.Outputs(force, opened._source.inputs), opened._segmentation()
    segments = writers.write_export(
        [segmentation], location, writers.format_of(location, format), outputs, **meta
    )
    summarise(
        location, samples=len(opened.samples), probes=len(segmentation.probes), segments=segments
    )
