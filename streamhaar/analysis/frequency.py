"""How often each probe is gained and lost."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from streamhaar.analysis.painting import probe_coordinates
from streamhaar.analysis.selection import Selection, calls_of
from streamhaar.method.records import Array
from streamhaar.stages.groups import group_samples
from streamhaar_storage.stores.results import SegmentBlock


def frequency(selection: Selection, by: Any, threshold: float | None) -> xr.Dataset:
    columns, window = ("first", "stop", selection.call_column(threshold)), selection.window
    groups, labels = sample_groups(selection, by)
    # Each called segment adds one where it begins, and takes one away where it ends.
    changes = np.zeros((2, len(labels), window.stop - window.start + 1), np.float64)
    done = 0
    for height, sample, is_gain, edges in selection.map(
        _called, columns, "Counting", threshold=threshold, window=window
    ):
        group = groups[done + sample]
        lines = (is_gain * len(labels) + group)[group >= 0] * changes.shape[2]
        for edge, change in zip(edges, (1.0, -1.0), strict=True):
            np.add.at(changes.reshape(-1), lines + edge[group >= 0], change)
        done += height
    sizes = np.bincount(groups[groups >= 0], minlength=len(labels))
    loss, gain = np.cumsum(changes, axis=2, out=changes)[..., :-1] / sizes[:, None]
    places = xr.Dataset(coords=probe_coordinates(selection.source.probes)).isel(probe=window)
    shares = places.assign(gain=(("group", "probe"), gain), loss=(("group", "probe"), loss))
    shares = shares.assign_coords(group=labels, samples=("group", sizes))
    return shares.isel(group=0).drop_vars("group") if by is None else shares


def each_group(shares: xr.Dataset) -> list[xr.Dataset]:
    count = shares.sizes.get("group")
    return [shares] if count is None else [shares.isel(group=i) for i in range(count)]


def frequency_runs(selection: Selection, by: Any, threshold: float | None) -> pd.DataFrame:
    """Over the whole genome, a row for each run of probes with equal shares, group by group."""
    shares, probes = frequency(selection, by, threshold), selection.source.probes
    tables = []
    for group in each_group(shares):
        gain, loss = group["gain"].values, group["loss"].values
        changes = np.flatnonzero((np.diff(gain) != 0) | (np.diff(loss) != 0)) + 1
        edges = np.union1d(probes.stretches, changes)
        first, stop = edges[:-1], edges[1:]
        chrom, start, end = probes.locate(np.zeros(len(first)), first, stop)
        columns = {} if by is None else {"group": group["group"].item()}
        columns |= {"chrom": probes.names[chrom], "start": start, "end": end}
        columns |= {"probes": stop - first, "gain": gain[first], "loss": loss[first]}
        tables.append(pd.DataFrame(columns | {"samples": group["samples"].item()}))
    return pd.concat(tables, ignore_index=True)


def _called(
    block: SegmentBlock, threshold: float | None, window: slice
) -> tuple[int, Array, Array, Array]:
    calls = calls_of(block.segments, threshold)
    called = np.flatnonzero(calls)
    edges = np.array([block.segments[name][called] for name in ("first", "stop")])
    edges = edges.clip(window.start, window.stop) - window.start
    return len(block.samples), block.segments["sample"][called], calls[called] > 0, edges


def sample_groups(selection: Selection, by: Any) -> tuple[Array, Array]:
    """Each sample's group, or -1 for none, and the groups' labels."""
    names = selection.names
    if by is None:
        return np.zeros(len(names), np.int64), np.array(["all"], object)
    return group_samples(names, selection.source.annotations, selection.rows, by, "by")
