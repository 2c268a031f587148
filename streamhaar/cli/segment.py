"""`streamhaar segment`."""

import re
from typing import Any

import click

from streamhaar.cli import options
from streamhaar.cli.garbage import collect_garbage_seldom
from streamhaar.cli.messages import say, summarise
from streamhaar.method.haar.settings import NOISE_SCOPES, levels_for
from streamhaar.method.settings import METHODS, Settings
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions


def _levels(context: click.Context, option: click.Parameter, text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", text)):
        raise click.BadParameter(f"give the lowest and highest level, such as 1-5; got {text!r}")
    return int(match[1]), int(match[2] or match[1])


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@options.output("OUT", "A result store (.zarr), or any export, chosen by its suffix.")
@options.choice(
    "--method",
    METHODS,
    "haar is the paper's method; refine is more accurate; allelic uses B-allele fractions too; "
    "germline finds single exons in normalised depth.",
    "haar",
)
@options.value(
    "--penalty",
    "X",
    "For all but haar: above 1 finds fewer breakpoints, and below 1 more.",
    default=1.0,
)
@options.value(
    "--max-gap", "BP", "End a segment at any gap this wide, such as a centromere.", type=int
)
@options.groups
@options.value("--q", "Q", "False discovery rate for breakpoints, below 0.5.", default=0.001)
@options.value(
    "--levels",
    "LOW-HIGH",
    "Haar levels. Level L compares 2^L probes with the next 2^L.",
    default="1-5",
    callback=_levels,
)
@options.value(
    "--min-probes",
    "K",
    "Look for segments of K probes or more: sets the lowest level to ceil(log2 K).",
    type=int,
)
@options.choice("--noise", NOISE_SCOPES, "What one noise estimate covers.", "sample")
@options.flag("--no-weights", "Ignore the input's weights.")
@options.flag("--no-intensity", "Ignore the input's intensities.")
@options.value("--dim-threshold", "X", "A probe is dim below this intensity.", default=50.0)
@options.value("--chunk-width", "N", "Probes at once. It never changes a breakpoint.", type=int)
@options.force
@options.scheduler
@options.reading
def segment(
    inputs: tuple[str, ...],
    output: str,
    no_weights: bool,
    no_intensity: bool,
    chunk_width: int | None,
    min_probes: int | None,
    together: str | None,
    force: bool,
    scheduler: str,
    workers: int | None,
    memory_limit: str | None,
    read_options: ReadOptions,
    **settings: Any,
) -> None:
    """Segment a cohort store, or files.

    Run again on its own result store, the same command does only what is left.
    """
    from streamhaar.analysis.selection import Selection
    from streamhaar.method.haar.ahead import compiling_ahead
    from streamhaar.stages.segment.plan import LazySegments
    from streamhaar.stages.segment.together import check_joint_method
    from streamhaar_storage import opening, writers
    from streamhaar_storage.deferred import stop_arrow_importing_pandas
    from streamhaar_storage.model.cohort import check_cohort
    from streamhaar_storage.model.tracks import AUXILIARY_TRACKS
    from streamhaar_storage.stores.locking import check_not_input, check_ours_or_free
    from streamhaar_storage.tasks import run_without_dask

    settings["levels"] = levels_for(settings["levels"], min_probes)
    # Refuse bad settings and outputs before the long work of reading.
    chosen = Settings(**settings)
    if together is not None:
        check_joint_method(chosen.method)
    location = Location(output)
    locations = opening.files_in(opening.locations_of(inputs), read_options.files().values())
    outputs = writers.Outputs(force, opening.input_places(locations, read_options))
    if to_store := location.name.lower().endswith(".zarr"):
        check_not_input(location, outputs.inputs)
        check_ours_or_free(location)
    else:
        format = writers.choose_format(location, None)
        if not (format == "cns" and location.is_folder()):
            outputs.check(location)

    context = click.get_current_context()
    is_plain = scheduler == "threads" and not (workers or memory_limit or together or to_store)
    if is_plain and opening.is_small_file(locations, read_options):
        collect_garbage_seldom()
        if chosen.method == "haar":
            context.with_resource(compiling_ahead())
        if format != "parquet":  # which is written from a DataFrame
            stop_arrow_importing_pandas()
        context.with_resource(run_without_dask())
        cohorts = [opening.open_small_file(locations[0], read_options)]
    else:
        from streamhaar.execution.cluster import use_scheduler

        context.with_resource(use_scheduler(scheduler, workers, memory_limit))
        mixing = "merged" if to_store or together else "apart"  # a group may span platforms
        cohorts = list(map(check_cohort, opening.open_cohorts(locations, read_options, mixing)))
    unwanted = ["weight"] * no_weights + ["intensity"] * no_intensity
    cohorts = [one.only(name for name in one.tracks if name not in unwanted) for one in cohorts]
    selections = [Selection.of(LazySegments(one, chosen, chunk_width, together)) for one in cohorts]
    used = [n for n in METHODS[chosen.method].tracks if any(n in one.tracks for one in cohorts)]
    if sides := [kind.called for name, kind in AUXILIARY_TRACKS.items() if name in used]:
        say(f"Using {' and '.join(sides)}")
    samples = sum(len(cohort.samples) for cohort in cohorts)
    if to_store:
        from streamhaar.execution.saving import save_result
        from streamhaar_storage.stores.metadata import is_store

        source, rows = selections[0].source, selections[0].rows
        segments, reused, _ = save_result(source, rows, location, force)
        if source.cohort and not is_store(locations[0]):
            from streamhaar.stages.call.rules import keep_residual_noise

            keep_residual_noise(location, source.cohort)
        if reused:
            say(f"{reused:,} of {samples:,} samples were already done")
    else:
        segmentations = [selection.segmentation() for selection in selections]
        segments = writers.write_export(segmentations, location, format, outputs)
    probes = sum(len(cohort.probes) for cohort in cohorts)
    summarise(location, samples=samples, probes=probes, segments=segments)
