"""`run`: every stage, from files to a report."""

import logging
import shlex
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import pandas as pd

from streamhaar.analysis.arms import arms
from streamhaar.analysis.exports import export, write_segment_parts
from streamhaar.analysis.findings import findings
from streamhaar.analysis.gene_probes import Genes, find_genes
from streamhaar.analysis.genes import knows_genes, write_altered_genes, write_genes
from streamhaar.analysis.peaks import peaks
from streamhaar.analysis.quality import quality
from streamhaar.analysis.scores import scores
from streamhaar.analysis.selection import Selection
from streamhaar.analysis.tables import MOST_ROWS
from streamhaar.execution.cluster import scheduled
from streamhaar.execution.sources import Finished, Source
from streamhaar.method.calling.settings import Rule
from streamhaar.report import write_report
from streamhaar.report.overview import FEWEST_FOR_PEAKS
from streamhaar.result import Result
from streamhaar.stages.given import Given, Samples
from streamhaar.stages.run import steps
from streamhaar.stages.run.adopting import adopting
from streamhaar.stages.run.folder import (
    ARMS,
    EXTRAS,
    GENE_PARTS,
    PARTS,
    PEAKS,
    RESULT,
    SCORES,
    SEGMENT_PARTS,
    run_folder,
)
from streamhaar.stages.run.plan import Plan
from streamhaar_storage.errors import DataWarning, InputError, counted
from streamhaar_storage.fs.location import Location, PathLike
from streamhaar_storage.ingest.genomes import regions_from
from streamhaar_storage.ingest.scratch.sharing import shared_scratch
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.writers import Outputs
from streamhaar_storage.writers.sample_table import stage_table, write_sample_table

log = logging.getLogger("streamhaar")

_MOST_SAMPLES = 2000  # in text. More are too many for IGV, and dear to write anew at each append.


def run(
    inputs: Samples,
    output: PathLike,
    normals: Samples | None = None,
    genes: PathLike | pd.DataFrame | None = None,
    *,
    together: str | None = None,
    copies: bool = False,
    purity: Any = None,
    ploidy: Any = None,
    germline: bool = False,
    force: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **read_options: Any,
) -> Result:
    """Go from files or a cohort to calls, tables and a report, as `streamhaar run` does.

    Run again, it does only what has changed. It says what it does to the logger `streamhaar`.

    Args:
        inputs: Files, folders of files, one cohort store, or a Dataset. Files may hold another
            program's segments.
        output: The folder for the result, its tables and its report.
        normals: Normal samples, given likewise, or a saved panel. `"none"` stops samples from
            being each other's reference.
        genes: A gene file or DataFrame, as for `Result.genes`. By default, the input's `gene`.
        together: Segment jointly the samples that share this annotation.
        copies: Fit purity and whole copies even without alleles, from depth alone.
        purity: As for `Result.call`.
        ploidy: Likewise.
        germline: Take every sample as pure and diploid.
        force: Replace an earlier run of other input.
        scheduler: `"threads"`, `"processes"` or an address. By default, Dask's current one.
        workers: Threads or processes on this machine.
        memory_limit: For the whole run on this machine, such as `"2GB"`.
        storage_options: Passed to fsspec, for URLs.
        **read_options: As for `open_cohort`.
    """
    started, options = time.monotonic(), ReadOptions.named(read_options)
    rule = Rule("copies", purity=purity, ploidy=ploidy, germline=germline)
    is_file = genes is not None and not isinstance(genes, pd.DataFrame)
    gene_files = [Location(genes, storage_options)] if is_file else []  # type: ignore[arg-type]
    regions = regions_from(gene_files[0], None) if gene_files else genes
    is_set = scheduler or workers or memory_limit
    where = scheduled(scheduler or "threads", workers, memory_limit) if is_set else nullcontext()

    with (
        where,
        run_folder(Location(output, storage_options)) as folder,
        shared_scratch(folder.state) as shared,
    ):
        beside = [*gene_files, *(folder.location / name for name in folder.record.files)]
        given = Given(inputs, normals, options, beside, storage_options, shared, folder.counted)
        plan = Plan(folder, given, force, given.places + [at.place for at in gene_files])
        segments: Source
        if given.are_segments:
            segments = adopting(plan, rule, copies, together)
        else:
            cohort = steps.importing(plan)
            ratios = steps.normalising(plan, cohort)
            segments = pending = steps.segmenting(plan, ratios, germline, together)
            steps.calling(plan, pending, rule, copies)
        called = cache(partial(_called, plan, segments))  # so that all come from the same calls
        named = gene_files[0] if gene_files else "the genes"
        found = _tabulating(plan, segments, called, regions, named)
        plan.carry_out()
        result = called()
    if log.isEnabledFor(logging.INFO):
        _sum_up(folder.location, result, found, time.monotonic() - started)
    return Result(result)


def _called(plan: Plan, segments: Source) -> Selection:
    result = Finished.stored_at(plan.folder.location / RESULT)
    result.cohort = segments.cohort
    return Selection.of(result)


def _tabulating(
    plan: Plan, segments: Source, called: Callable[[], Selection], regions: Any, source: object
) -> Genes | None:
    """The last step. Returns the genes, if there are any."""
    genes, foreseen = None, Selection.of(segments)
    if regions is not None or knows_genes(foreseen):
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # said below
                genes = find_genes(foreseen, regions)
        except InputError as error:
            raise InputError(f"{source}: {error}. Then run the command again") from None

    names = _suitable_tables(len(segments.names), genes)
    if segments.probes.genome or (plan.given.are_segments and "copies" in foreseen.call_columns):
        names.append(SCORES)
    # Of a signal's result, users have long written these into the folder with `peaks`.
    if plan.given.are_segments and len(segments.names) >= FEWEST_FOR_PEAKS:
        names += [PEAKS, ARMS] if segments.probes.genome else [PEAKS]
    plan.check(*(name for name in names if name in (*PARTS, *EXTRAS)))

    def act() -> None:
        result = called()
        parts: dict[str, Callable[[Location], None]] = {}
        if SEGMENT_PARTS in names:
            parts[SEGMENT_PARTS] = partial(write_segment_parts, result)
            log.info(
                "With over %s samples, the segments go into %s, as parts; `streamhaar export` "
                "gives .tsv or .seg", f"{_MOST_SAMPLES:,}", SEGMENT_PARTS,
            )  # fmt: skip
        if genes is None:
            log.info("The input names no genes, so there is no genes.tsv; --genes FILE gives one")
        else:
            log.info("Taking genes from %s", "the input" if regions is None else source)
        if genes is not None and GENE_PARTS in names:
            parts[GENE_PARTS] = partial(write_altered_genes, result, genes)
            log.info(
                "genes.tsv would have %s rows, so %s has only the gains, losses and LOH; "
                "`streamhaar genes` gives every row",
                f"{len(result.rows) * len(genes.spans):,}", GENE_PARTS,
            )  # fmt: skip
        plan.folder.replace_tables(partial(write, result), parts)

    def write(result: Selection, folder: Location) -> None:
        for name in (name for name in ("segments.tsv", "segments.seg") if name in names):
            export(result, folder / name, None, force=False)
        write_sample_table(quality(result, None), folder / "quality.tsv", Outputs(False, []))
        if "genes.tsv" in names:
            write_genes(result, folder / "genes.tsv", False, regions)
        if SCORES in names:
            write_sample_table(scores(result), folder / SCORES, Outputs(False, []))
        found = peaks(result, regions) if PEAKS in names else None
        with Outputs(False, []) as outputs:
            if found is not None:
                stage_table(found, folder / PEAKS, outputs)
            if ARMS in names:
                stage_table(arms(result, None), folder / ARMS, outputs)
        write_report(result, folder / "report.html", False, None, regions, peaks=found)

    shown = [at.name for at in plan.given.files]  # in the report
    key = plan.key(None if regions is None else regions.to_csv(), shown)
    plan.add_derived("tables", key, act, *names, "quality.tsv", "report.html")
    return genes


def _suitable_tables(samples: int, genes: Genes | None) -> list[str]:
    """Those of the calls, for a cohort of this size."""
    names = ["segments.seg", "segments.tsv"] if samples <= _MOST_SAMPLES else [SEGMENT_PARTS]
    if genes is not None:
        names.append("genes.tsv" if samples * len(genes.spans) <= MOST_ROWS else GENE_PARTS)
    return names


def _sum_up(folder: Location, result: Selection, genes: Genes | None, seconds: float) -> None:
    table, report = quality(result, None), shlex.quote(str(folder / "report.html"))
    sizes = {"sample": len(table), "probe": len(result.source.probes)}
    if result.is_imported:
        del sizes["probe"]
    sizes["segment"] = int(table["segments"].sum())
    things = ", ".join(counted(count, noun) for noun, count in sizes.items())
    log.info("Wrote %s: %s, in %.1f s", folder, things, seconds)
    log.info("%s", "\n".join(["", *findings(result, table, genes)]))
    tables = " and ".join(
        n for n in _suitable_tables(len(table), genes)[::-1] if n != "segments.seg"
    )
    log.info("Open %s in a browser. The calls are beside it, in %s.", report, tables)
