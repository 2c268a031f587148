"""A row for each sample, to find the arrays that went wrong."""

import numpy as np
import pandas as pd

from streamhaar.analysis.selection import Selection, calls_of
from streamhaar.method.records import Array
from streamhaar.stages.call.levels import outlook_of
from streamhaar_storage.stores.results import SegmentBlock


def quality(selection: Selection, threshold: float | None) -> pd.DataFrame:
    return selection.kept(_quality, threshold).copy()


def _quality(selection: Selection, threshold: float | None) -> pd.DataFrame:
    samples = selection.finished.samples[selection.rows]
    altered = np.full(len(samples), np.nan)
    if selection.is_called or threshold is not None:
        columns = ("start", "end", selection.call_column(threshold))
        altered = np.concatenate(
            list(selection.map(_altered, columns, "Measuring", threshold=threshold))
        )
    missing = _missing(selection, samples["valid_probes"])
    noise, segments = samples["noise"], samples["segments"]
    outlier = (segments == 0) | _stands_out(noise, 0.5 * _median(noise))
    outlier |= _stands_out(missing, 0.05) | _stands_out(np.log2(segments + 1), 1)
    columns_of = {"noise": noise, "missing": missing, "segments": segments, "altered": altered}
    columns_of |= {"outlier": outlier} | _facts(selection)
    for name in ("purity", "ploidy"):
        columns_of.setdefault(name, np.full(len(samples), np.nan))
    columns_of["doubt"] = columns_of.pop("doubt", np.full(len(samples), "", object))
    if "two_copies" in columns_of:
        columns_of["two_copies"] = columns_of.pop("two_copies")
    return pd.DataFrame(columns_of, pd.Index(selection.names, name="sample"))


def _missing(selection: Selection, valid: Array) -> Array:
    """Of the probes; for imported segments, of the bases that any sample covers."""
    probes, given = selection.source.probes, selection.source.provenance["input"]
    has_sites = "baf" in given["variables"] or "alleles" in given.get("read_options", {})
    if probes.end is None or not (selection.is_imported or has_sites):
        return 1 - valid / len(probes)
    widths = np.asarray(probes.end[:]) - np.asarray(probes.position[:]) + 1
    if selection.is_imported:
        covered = np.concatenate(list(selection.map(_covered, ("start", "end"), "Measuring")))
        return np.asarray(1 - covered / widths.sum())
    # SNP sites that were joined to bins never had a ratio to miss.
    bins = np.count_nonzero(widths > 1)
    return np.asarray(1 - valid / np.where((valid <= bins) & (bins > 0), bins, len(probes)))


def _covered(block: SegmentBlock) -> Array:
    segments = block.segments
    return np.bincount(segments["sample"], segments["end"] - segments["start"], len(block.samples))


def _facts(selection: Selection) -> dict[str, Array]:
    """What calling found; or, where it did not look, what it would."""
    source = selection.finished
    if source.facts:
        return {name: values[selection.rows] for name, values in source.facts.items()}
    return outlook_of(source, selection.rows).facts


def _altered(block: SegmentBlock, threshold: float | None) -> Array:
    segments, count = block.segments, len(block.samples)
    lengths = segments["end"] - segments["start"]
    called = np.bincount(segments["sample"], lengths * (calls_of(segments, threshold) != 0), count)
    with np.errstate(invalid="ignore"):
        return called / np.bincount(segments["sample"], lengths, count)


def _median(values: Array) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0


def _stands_out(values: Array, least: float) -> Array:
    """Above the median by 3.5 robust standard deviations, and by an amount that matters."""
    excess = values - _median(values)
    return excess > max(3.5 * _median(np.abs(excess)) / 0.6745, least)
