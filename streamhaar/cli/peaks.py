"""`streamhaar peaks`."""

from typing import TYPE_CHECKING

import click

from streamhaar.cli import options
from streamhaar.cli.figures import figure_format, new_figure
from streamhaar.cli.messages import say, summarise
from streamhaar.cli.opening import takes_result, with_calls
from streamhaar_storage.fs.location import Location

if TYPE_CHECKING:
    from streamhaar.result import Result


@click.command()
@options.output("TABLE", "A .tsv, .csv or .parquet file.")
@options.value("--genes", "FILE", "Genes to score and name.  [default: the input's gene column]")
@options.value("--exclude", "FILE", "Regions to leave out, such as germline variants, as BED.")
@options.value(
    "--cytobands",
    "FILE",
    "For each peak's band, and TABLE's .arms table.  [default: the known build's]",
)
@click.option("--q", default=0.25, show_default=True, help="The false discovery rate.")
@options.value("--plot", "FIGURE", "Also draw the significance along the genome.")
@options.force
@options.scheduling
@takes_result
def peaks(
    result: "Result",
    output: str,
    genes: str | None,
    exclude: str | None,
    cytobands: str | None,
    q: float,
    plot: str | None,
    force: bool,
) -> None:
    """Find the focal gains and losses that recur more than chance allows."""
    from streamhaar.analysis.arms import arms
    from streamhaar.analysis.peaks import peak_table, recurrences
    from streamhaar_storage.writers import Outputs
    from streamhaar_storage.writers.result_tables import check_table_path, stage_table

    location, picture = Location(output), Location(plot) if plot else None
    stem, _, suffix = location.name.rpartition(".")
    of_arms = location.parent / f"{stem}.arms.{suffix}"
    read = [Location(path).place for path in (genes, exclude, cytobands) if path]
    has_bands = bool(cytobands or result.genome)
    with Outputs(force, [*result._selection.source.inputs, *read]) as outputs:
        for path in [location, *[of_arms] * has_bands]:
            check_table_path(path, outputs)
        if picture:
            outputs.check(picture)
            kind, figure = figure_format(picture), new_figure()
        selection = with_calls(result)._computed()
        found = recurrences(selection, genes, exclude, q)
        table = peak_table(selection, found, cytobands)
        if has_bands:
            stage_table(arms(selection, cytobands), of_arms, outputs)
        stage_table(table, location, outputs)
        if picture:
            from streamhaar.plot.significance import draw_peaks

            figure.set_size_inches(12, 7)
            draw_peaks(figure.subplots(), selection, found, table, q)
            figure.savefig(outputs.stage(picture), format=kind, dpi=150)
    if has_bands:
        say(f"The arms are in {of_arms}")
    summarise(location, samples=len(selection.rows), peaks=len(table))
