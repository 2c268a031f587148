"""`streamhaar demo`."""

from itertools import count
from pathlib import Path

import click

from streamhaar.cli import options
from streamhaar.cli.messages import say
from streamhaar_storage.fs.location import Location

_SAMPLES, _PROBES, _TOLERANCE = 12, 100_000, 2


@click.command()
@click.option("-o", "--output", metavar="FOLDER", help="By default, a new streamhaar-demo folder.")
@options.force
def demo(output: str | None, force: bool) -> None:
    """Simulate a small cohort, put it through `run`, and score the result."""
    import pandas as pd

    from streamhaar import pipeline, simulation
    from streamhaar.analysis.recovery import breakpoint_ranks, recovery
    from streamhaar.stages.run.folder import open_run_folder

    free = (f"streamhaar-demo{f'-{number}' * (number > 1)}" for number in count(1))
    folder = Path(output or next(name for name in free if force or not Path(name).exists()))
    store, seg = folder / "cohort.zarr", folder / "segments.seg"

    say(f"Simulating {_SAMPLES} samples of {_PROBES:,} probes in {store}")
    simulation.write_simulation(simulation.simulate(_SAMPLES, _PROBES), Location(store), force)
    if force:  # an earlier release's demo kept no record of its files
        with open_run_folder(Location(folder)) as earlier:
            names = {"result.zarr", "segments.seg", "report.html"} - set(earlier.record.files)
            earlier.claim(*names)
    pipeline.run(store, folder, force=force)

    truth, found = (pd.read_csv(path, sep="\t") for path in (store / simulation.TRUTH, seg))
    true_ranks, found_ranks = breakpoint_ranks(truth), breakpoint_ranks(found)
    recall, precision = recovery(true_ranks, found_ranks, _TOLERANCE)
    click.echo(
        f"Recovered {recall:.1%} of the {len(true_ranks)} true breakpoints to within {_TOLERANCE} "
        f"probes (recall); {precision:.1%} of the {len(found_ranks)} found are true (precision)."
    )
