"""The fraction of samples that have a gain, and that have a loss, at each probe.

This is behind `Result.frequency`, `streamhaar frequency` and the frequency plots. In each function,
`by` groups the samples: it is an annotation's name, a label for each sample, or None for one group.
`threshold` is a log2 ratio beyond which a segment counts, or None to use the stored calls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from streamhaar.analysis.dense import probe_coordinates
from streamhaar.analysis.selection import Selection, segment_calls
from streamhaar.stages.groups import Grouping, group_samples
from streamhaar_storage.array_types import AnyArray, BoolArray, IntArray
from streamhaar_storage.stores.results import SegmentBlock


class _AlteredSegments(NamedTuple):
    """The gains and losses in one block of samples."""

    sample_count: int  # In the block.
    sample: IntArray  # Each segment's sample, counted from the block's first.
    is_gain: BoolArray
    first: IntArray  # Each segment's range of probes, counted from the selected region's first.
    stop: IntArray


def call_frequencies(
    selection: Selection, by: Grouping | None, threshold: float | None
) -> xr.Dataset:
    """Return the fractions `gain` and `loss` at each probe of a computed selection.

    The coordinate `samples` is the number of samples. With `by`, there is also a `group` dimension.
    Each fraction is of all the group's samples, including those with no segment at the probe.
    """
    columns = ("first", "stop", selection.call_column(threshold))
    window = selection.window
    groups, labels = sample_groups(selection, by)

    # This is a difference array, of shape (loss or gain, group, probe + 1). A segment adds one
    # where it begins and subtracts one where it ends, so a cumulative sum counts the segments.
    row_length = window.stop - window.start + 1
    changes = np.zeros((2, len(labels), row_length), np.float64)
    flat_changes = changes.reshape(-1)
    blocks = selection.map(
        _altered_segments, columns, "Counting", threshold=threshold, window=window
    )
    samples_done = 0
    for altered in blocks:
        group = groups[samples_done + altered.sample]
        has_group = group >= 0
        rows = np.where(altered.is_gain, len(labels) + group, group)
        row_starts = rows[has_group] * row_length
        np.add.at(flat_changes, row_starts + altered.first[has_group], 1.0)
        np.add.at(flat_changes, row_starts + altered.stop[has_group], -1.0)
        samples_done += altered.sample_count
    counts = np.cumsum(changes, axis=2, out=changes)[..., :-1]
    group_sizes = np.bincount(groups[groups >= 0], minlength=len(labels))
    loss, gain = counts / group_sizes[:, None]

    dataset = xr.Dataset(coords=probe_coordinates(selection.source.probes)).isel(probe=window)
    dataset = dataset.assign(gain=(("group", "probe"), gain), loss=(("group", "probe"), loss))
    dataset = dataset.assign_coords(group=labels, samples=("group", group_sizes))
    return dataset.isel(group=0).drop_vars("group") if by is None else dataset


def _altered_segments(
    block: SegmentBlock, threshold: float | None, window: slice
) -> _AlteredSegments:
    segments = block.segments
    calls = segment_calls(segments, threshold)
    altered = np.flatnonzero(calls)
    return _AlteredSegments(
        sample_count=len(block.samples),
        sample=segments["sample"][altered],
        is_gain=calls[altered] > 0,
        first=segments["first"][altered].clip(window.start, window.stop) - window.start,
        stop=segments["stop"][altered].clip(window.start, window.stop) - window.start,
    )


def each_group(frequencies: xr.Dataset) -> list[xr.Dataset]:
    """Split what `call_frequencies` returned into a Dataset for each group."""
    if "group" not in frequencies.sizes:
        return [frequencies]
    return [frequencies.isel(group=index) for index in range(frequencies.sizes["group"])]


def frequency_runs(
    selection: Selection, by: Grouping | None, threshold: float | None
) -> pd.DataFrame:
    """Return a table with a row for each group and each run of probes with equal frequencies.

    The selection must cover the whole genome.
    """
    frequencies = call_frequencies(selection, by, threshold)
    probes = selection.source.probes
    tables = []
    for group in each_group(frequencies):
        gain = group["gain"].values
        loss = group["loss"].values
        changes = np.flatnonzero((np.diff(gain) != 0) | (np.diff(loss) != 0)) + 1
        # A run also ends wherever a segment must, such as at the end of a chromosome.
        edges = np.union1d(probes.stretches, changes)
        first = edges[:-1]
        stop = edges[1:]
        chrom, start, end = probes.locate(np.zeros(len(first)), first, stop)
        group_column = {} if by is None else {"group": group["group"].item()}
        columns = {
            **group_column,
            "chrom": probes.names[chrom],
            "start": start,
            "end": end,
            "probes": stop - first,
            "gain": gain[first],
            "loss": loss[first],
            "samples": group["samples"].item(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def sample_groups(selection: Selection, by: Grouping | None) -> tuple[IntArray, AnyArray]:
    """Return the index of each sample's group (-1 if it has no label), and the groups' labels."""
    names = selection.names
    if by is None:
        return np.zeros(len(names), np.int64), np.array(["all"], object)
    return group_samples(names, selection.source.annotations, selection.rows, by, argument="by")
