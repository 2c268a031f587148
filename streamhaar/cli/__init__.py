"""The command line. Commands import the library inside themselves, so that `--help` is quick."""

import gc

import click

from streamhaar.cli import (
    cohorts,
    demo,
    figures,
    genes,
    info,
    normalise,
    peaks,
    results,
    run,
    segment,
)
from streamhaar.cli.messages import Commands
from streamhaar.version import __version__


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, prog_name="streamhaar")
def main() -> None:
    """Find where DNA copy number changes along a genome, with HaarSeg.

    \b
    Try it:         streamhaar demo
    All in one:     streamhaar run *.cnr -o out
    From depth:     streamhaar run tumours/ --normals normals/ --gc reference.cnn -o out
    Only segments:  streamhaar segment tumour.cnr -o tumour.seg
    Step by step:   streamhaar import *.cnr -o cohort.zarr
                    streamhaar segment cohort.zarr -o result.zarr
                    streamhaar call result.zarr
                    streamhaar export result.zarr -o cohort.seg
                    streamhaar report result.zarr -o report.html
    """


for command in (
    *(run.run, demo.demo, cohorts.simulate, cohorts.import_, normalise.normalise, segment.segment),
    *(results.call, results.export, results.quality, results.scores, results.matrix),
    *(results.report, genes.genes, peaks.peaks, figures.frequency, figures.plot, info.info),
):
    main.add_command(command)


def program() -> None:
    """`main`, in a process of its own."""
    try:
        main()
    finally:
        gc.freeze()  # or Python searches every object for garbage as it ends
