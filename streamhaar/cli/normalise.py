"""`streamhaar normalise`."""

from pathlib import PurePath

import click

from streamhaar.cli import options
from streamhaar.cli.messages import say, summarise
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions

normals_option = options.value(
    "--normals",
    "PATH",
    "Normal samples: a folder of files, a file, a cohort store or a saved panel. Repeat it for "
    "several files or folders. The word none stops samples from being each other's reference.",
    multiple=True,
)


class TakesNormals(click.Command):
    """After `--normals *.cnn`, the shell would make tumours of all the normals but the first."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = list(args)
        rest = super().parse_args(ctx, args)
        inputs = list(ctx.params.get("inputs") or ())
        for flag, normal, after in zip(words, words[1:], words[2:], strict=False):
            names_path = flag == "--normals" and normal != "none"
            is_alike = PurePath(normal).parent == PurePath(after).parent
            if names_path and is_alike and after in inputs[1:] and after != inputs[0]:
                raise InputError(
                    f"--normals takes one path, so {after} would be taken for a tumour; give "
                    "the normals' folder, or repeat --normals, and name the tumours first"
                )
        return rest


@click.command(cls=TakesNormals)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@options.output("COHORT.zarr", "The cohort store to write, with log2 ratios and weights.")
@normals_option
@options.value("--save-panel", "PANEL.zarr", "Keep the fitted panel, to give as --normals later.")
@options.force
@options.scheduling
@options.reading
def normalise(
    inputs: tuple[str, ...],
    output: str,
    normals: tuple[str, ...],
    save_panel: str | None,
    force: bool,
    read_options: ReadOptions,
) -> None:
    """Turn read depth into clean log2 ratios, or remove an array's GC waves.

    INPUT is one cohort store, or files, or folders of files. With no normals, four or more
    samples are their own reference, and fewer are corrected for GC alone.
    """
    from streamhaar.stages.normalise.choose_reference import fit_normaliser
    from streamhaar.stages.normalise.storing import may_grow, store_ratios
    from streamhaar.stages.run_inputs import RunInputs
    from streamhaar_storage.stores.locking import check_not_input, check_replaceable

    location, panel = Location(output), None if save_panel is None else Location(save_panel)
    given = RunInputs(inputs, normals or None, read_options)
    if panel and (panel.holds(location) or location.holds(panel)):
        raise InputError(f"the panel and the cohort would both be in {location}; give two paths")
    for store in filter(None, (location, panel)):  # before the long work
        check_not_input(store, given.places)
        if store is panel or force or not may_grow(store, given):
            check_replaceable(store, force)

    given.check_not_normalised()
    store_ratios(
        fit_normaliser(given.cohort, given.normals, panel, force), given.cohort, location, force
    )
    if panel:
        say(f"To treat later samples alike, give them --normals {panel}")
    summarise(location, samples=given.cohort.sizes["sample"], probes=given.cohort.sizes["probe"])
