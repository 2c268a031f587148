"""`streamhaar demo`."""

from itertools import count
from pathlib import Path

import click

from streamhaar_storage.location import Location

from . import options
from .messages import say, summarise

_SAMPLES, _PROBES, _TOLERANCE = 12, 100_000, 2


@click.command()
@click.option("-o", "--output", metavar="FOLDER", help="By default, a new streamhaar-demo folder.")
@options.force
def demo(output: str | None, force: bool) -> None:
    """Simulate a small cohort, segment it, score the result and write a report."""
    import pandas as pd

    from .. import api, simulation
    from ..analysis.recovery import breakpoint_ranks, recovery

    names = (f"streamhaar-demo{f'-{number}' * (number > 1)}" for number in count(1))
    folder = Path(output or next(name for name in names if force or not Path(name).exists()))
    store, saved, seg = (folder / name for name in ("cohort.zarr", "result.zarr", "segments.seg"))

    say(f"Simulating {_SAMPLES} samples of {_PROBES:,} probes in {store}")
    simulation.write_simulation(simulation.simulate(_SAMPLES, _PROBES), Location(store), force)
    say("Segmenting (the first run on a machine also compiles the kernels, in under a minute)")
    api.segment(api.open_cohort(store)).save(saved, force=force)
    result = api.open_result(saved).call()
    result.export(seg, force=force)
    result.report(folder / "report.html", force=force)

    truth, found = (pd.read_csv(path, sep="\t") for path in (store / simulation.TRUTH, seg))
    true_ranks, found_ranks = breakpoint_ranks(truth), breakpoint_ranks(found)
    recall, precision = recovery(true_ranks, found_ranks, _TOLERANCE)
    click.echo(
        f"Recovered {recall:.1%} of the {len(true_ranks)} true breakpoints to within {_TOLERANCE} "
        f"probes (recall); {precision:.1%} of the {len(found_ranks)} found are true (precision)."
    )
    summarise(seg, samples=_SAMPLES, probes=_PROBES, segments=len(found))
    say(f"Open {folder / 'report.html'} in a browser to see them")
