"""Commands that make a cohort store."""

import click

from streamhaar.cli import options
from streamhaar.cli.garbage import collect_garbage_seldom
from streamhaar.cli.messages import say, summarise
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions


@click.command()
@click.argument("output", metavar="OUT.zarr")
@options.value("--samples", "N", "How many samples.", default=10)
@options.value("--probes", "N", "How many probes.", default=100_000)
@options.value("--seed", "N", "The same seed gives the same cohort.", default=0)
@options.value("--event-spacing", "N", "Probes for each gain or loss.", default=5000)
@options.force
@options.scheduling
def simulate(
    output: str, samples: int, probes: int, seed: int, event_spacing: int, force: bool
) -> None:
    """Write a simulated cohort of any size, with its true segments."""
    from streamhaar import simulation

    cohort = simulation.simulate(samples, probes, seed, event_spacing=event_spacing)
    simulation.write_simulation(cohort, location := Location(output), force)
    say(f"The true segments are in {location / simulation.TRUTH}")
    summarise(location, samples=samples, probes=probes)


@click.command("import")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@options.output("COHORT.zarr", "The cohort store to write.")
@options.flag("--append", "Add the samples to the cohort that is there.")
@options.force
@options.scheduling
@options.reading
def import_(
    files: tuple[str, ...],
    output: str,
    append: bool,
    force: bool,
    read_options: ReadOptions,
) -> None:
    """Read files of one platform, or folders of them, into a cohort store.

    Each file's format is recognised by its content.
    """
    if len(files) > 1:  # small ones, most likely
        collect_garbage_seldom()
    from streamhaar_storage import opening
    from streamhaar_storage.deferred import stop_arrow_importing_pandas
    from streamhaar_storage.stores.metadata import open_store

    if opening.stand_alone(read_options) and not append:
        stop_arrow_importing_pandas()
    location = Location(output)
    opening.import_files(opening.locations_of(files), location, read_options, force, append)
    samples, probes = open_store(location, "cohort").arrays["log2"].shape
    summarise(location, samples=samples, probes=probes)
