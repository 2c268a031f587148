"""`streamhaar plot` and `streamhaar frequency`."""

from typing import TYPE_CHECKING

import click

from streamhaar.cli import options
from streamhaar.cli.messages import summarise
from streamhaar.cli.opening import takes_result, with_calls
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from streamhaar.result import Result

_FIGURES = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "eps")


def figure_format(location: Location) -> str:
    if (suffix := location.name.rpartition(".")[2].lower()) not in _FIGURES:
        raise InputError(f"{location}: its suffix names no kind of figure; use .png, .pdf or .svg")
    return suffix


def new_figure() -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError as error:
        raise InputError(f"plots need {error.name}; install streamhaar's plot extra") from None
    return Figure(layout="constrained")


@click.command()
@takes_result
@options.output("FIGURE", "A .png, .pdf or .svg file.")
@options.value("--sample", "NAME", "Draw this sample's profile.")
@options.value("--region", "REGION|GENE", "Such as chr17, chr17:37,800,000-37,900,000 or ERBB2.")
@options.value("--by", "COLUMN", "Group the samples by an annotation, or a column of --samples.")
@options.flag("--purity-fit", "Draw how well each purity and ploidy fits the sample instead.")
@options.force
def plot(
    result: "Result",
    output: str,
    sample: str | None,
    region: str | None,
    by: str | None,
    purity_fit: bool,
    force: bool,
) -> None:
    """Draw a sample's profile, or a cohort's frequencies and heat map."""
    from streamhaar_storage.writers import Outputs

    if purity_fit and region:
        raise click.UsageError("--purity-fit is of the whole genome; leave out --region")
    if by and (sample or purity_fit):
        raise click.UsageError("--by groups a cohort's samples; leave it out for one sample")
    opened, location = with_calls(result), Location(output)
    suffix, figure = figure_format(location), new_figure()
    from streamhaar.plot.overview import draw_overview
    from streamhaar.plot.purity_fit import SIZE, purity

    with Outputs(force, opened._selection.source.inputs) as outputs:
        outputs.check(location)
        chosen = opened.select(sample)
        if purity_fit:
            figure.set_size_inches(SIZE)
            purity(chosen, ax=figure.subplots())
        else:
            draw_overview(figure, chosen, region, by)
        figure.savefig(outputs.stage(location), format=suffix, dpi=150)
    summarise(location, samples=len(chosen.samples))


@click.command()
@takes_result
@options.output("TABLE", "A .tsv, .csv or .parquet file.")
@options.value(
    "--by", "COLUMN", "Count each group apart, by an annotation or a column of --samples."
)
@options.force
@options.scheduling
def frequency(result: "Result", output: str, by: str | None, force: bool) -> None:
    """Write the share of samples with a gain and with a loss, along the genome."""
    from streamhaar.analysis.frequency import frequency_runs
    from streamhaar_storage.writers import Outputs
    from streamhaar_storage.writers.result_tables import check_table_path, stage_table

    selection, location = with_calls(result)._selection, Location(output)
    with Outputs(force, selection.source.inputs) as outputs:
        check_table_path(location, outputs)
        if not selection.is_called:
            raise InputError(
                f"{selection.source.location} has no calls; run `streamhaar call` on it first"
            )
        stage_table(table := frequency_runs(selection, by, None), location, outputs)
    summarise(location, samples=len(selection.rows), rows=len(table))
