"""Carrying each sample's depth metrics from a cohort into the result's table of samples.

If the ratios are normalised inside the segmenting task, their metrics exist only there. They are
then read as extra tracks, so that no sample is normalised twice. Otherwise, they come from the
cohort's variables, and are added to each finished block.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamhaar.method.records import SegmentationOutput
from streamhaar_storage.array_types import FloatArray, IntArray
from streamhaar_storage.model.blocks import LoadedTracks, track_blocks
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.depth_metrics import METRIC_VARIABLES
from streamhaar_storage.model.tracks import TRACKS, Track
from streamhaar_storage.stores.results import SampleRowArray, SegmentBlock
from streamhaar_storage.tasks import Job, task

_SegmentJobs = Iterator[tuple[IntArray, Job[SegmentBlock]]]


def with_metric_tracks(cohort: Cohort) -> Cohort:
    """Add the metrics as tracks, if the ratios are normalised as they are read."""
    log2 = cohort.tracks["log2"]
    if not log2.is_derived:
        return cohort
    metrics = {name: replace(log2, data=log2.data.sibling(name)) for name in METRIC_VARIABLES}
    return replace(cohort, tracks=cohort.tracks | metrics)


def segment_and_measure(
    segment: Callable[..., SegmentationOutput], tracks: LoadedTracks, bounds: IntArray
) -> SegmentationOutput:
    """Segment a block, and add to the output whatever metrics its tracks give."""
    metrics = {name: tracks[name][:, 0] for name in METRIC_VARIABLES if name in tracks}
    signal = {name: values for name, values in tracks.items() if name not in metrics}
    output = segment(signal, bounds)
    if "allele_depth" in tracks:  # Only `allelic` reads it, and its blocks hold whole samples.
        read_depth = metrics.get("mean_depth", np.full(len(output.checksums), np.nan))
        allele_depth = [_mean_allele_depth(sample) for sample in tracks["allele_depth"]]
        metrics["mean_depth"] = np.where(np.isnan(read_depth), allele_depth, read_depth)
    return output._replace(metrics=metrics)


def _mean_allele_depth(depths: FloatArray) -> float:
    covered = depths[TRACKS["allele_depth"].is_valid(depths)]
    return float(covered.mean(dtype=np.float64)) if len(covered) else np.nan


def record_metrics(samples: SampleRowArray, metrics: dict[str, FloatArray]) -> None:
    """Write the metrics that are known into a table of samples, in place."""
    for name, values in metrics.items():
        samples[name] = np.where(np.isfinite(values), values, samples[name])


def add_cohort_metrics(jobs: _SegmentJobs, cohort: Cohort) -> _SegmentJobs:
    """Make each job also record the metrics that the cohort's variables hold, if it has any."""
    # As a track of one probe, a Dask variable is computed by the same tasks as its ratios.
    tracks = {
        name: Track(cohort.annotations[variable].data[:, None])
        for name, variable in METRIC_VARIABLES.items()
        if variable in cohort.annotations
    }
    if not tracks or cohort.tracks["log2"].is_derived:
        return jobs

    def with_metrics(rows: IntArray, job: Job[SegmentBlock]) -> Job[SegmentBlock]:
        columns = [track_blocks(track, rows, [0, 1])[0] for track in tracks.values()]
        return job._replace(task=task(_record_columns, job.task, *columns, names=tuple(tracks)))

    return ((rows, with_metrics(rows, job)) for rows, job in jobs)


def _record_columns(block: SegmentBlock, *columns: Any, names: tuple[str, ...]) -> SegmentBlock:
    metrics = {name: np.asarray(column)[:, 0] for name, column in zip(names, columns, strict=True)}
    record_metrics(block.samples, metrics)
    return block
