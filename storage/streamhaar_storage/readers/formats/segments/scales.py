"""Segments' values as log2 ratios. Each sample is judged, since cohorts are pasted together."""

import numpy as np
import pandas as pd

from streamhaar_storage.errors import format_names
from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.formats.segments.layouts import Layout

_NEUTRAL = {"linear": 1.0, "copy-number": 2.0}
_LEAST_RATIO = 1 / 32  # stands for no copies, which has no logarithm
_UNLIKE_LOG2 = 0.7  # no genome's usual level; linear ratios have 1, and copies 2 or more
_OFF_CENTRE = 0.35  # nor is this, with nothing below 0; ratios for each homologue have 0.5
_SEVERAL = 5  # chromosomes; fewer may well all be gained
_MANY = 20  # segments; fewer may well all be gains
_REMEDY = "give --scale (or scale=) copy-number if neutral is 2, linear if it is 1, or else log2"
_APART = "convert the samples to one scale, or give each scale a file and a command of its own"


def as_log2(found: pd.DataFrame, layout: Layout, scale: str | None) -> Array:
    if not layout.copies:
        return _converted(found, layout, scale)
    if layout.value is None and scale:
        return _converted(found.assign(mean=found["total"]), layout, scale)
    # As a pure tumour's ratios would be, where the file has none.
    usual = found["sample"].map(_levels(found.assign(mean=found["copies"]))["usual"]).clip(lower=1)
    ideal = np.log2(np.maximum(found["total"] / usual, _LEAST_RATIO)).to_numpy()
    if found["mean"].isna().all():
        return np.asarray(ideal)
    return np.where(found["mean"].isna(), ideal, _converted(found, layout, scale))


def _converted(found: pd.DataFrame, layout: Layout, scale: str | None) -> Array:
    values = found["mean"].to_numpy()
    if (scale := scale or layout.scale) in _NEUTRAL:
        samples = _levels(found)
        _check_unsigned(samples, layout, str(scale))
        neutral = _NEUTRAL[scale]
        if layout.per_homologue and samples["usual"].median() < _UNLIKE_LOG2 * neutral:
            neutral /= 2
        if scale == "linear":  # copies may be doubled throughout
            usual = np.log2(np.maximum(samples["usual"] / neutral, _LEAST_RATIO))
            _doubt(layout, samples[samples["genome"] & (usual.abs() > _UNLIKE_LOG2)], "linear")
        return np.asarray(np.log2(np.maximum(values / neutral, _LEAST_RATIO)))
    if scale is None and "se" not in layout.more:  # our own tables need no judging
        _check_log2(found, layout)
    values = values * {"log10": np.log2(10), "ln": 1 / np.log(2)}.get(scale or "", 1)
    return np.asarray(np.where(values == -np.inf, np.log2(_LEAST_RATIO), values))


def _levels(found: pd.DataFrame) -> pd.DataFrame:
    """By sample: its `usual` value along the genome, and how far that can be trusted."""
    known = found[found["mean"].notna()].sort_values("mean")
    known = known.assign(bases=known["end"] - known["start"] + 1.0, negative=known["mean"] < 0)
    groups = known.groupby("sample")
    samples = groups.agg(
        segments=("mean", "size"),
        negative=("negative", "mean"),
        bases=("bases", "sum"),
        chromosomes=("chrom", "nunique"),
    )
    upper = known[2 * groups["bases"].cumsum() >= groups["bases"].transform("sum")]
    samples["usual"] = upper.groupby("sample")["mean"].first()
    # A list of changes alone covers little, and its usual value says nothing of the scale.
    ends = known.groupby("chrom")["end"].max()
    reach = known.drop_duplicates(["sample", "chrom"])
    own = reach["chrom"].map(ends).groupby(reach["sample"]).sum()
    samples["whole"] = (samples["bases"] > 0.75 * own) & (2 * own > own.max())
    samples["genome"] = samples["whole"] & (samples["chromosomes"] >= _SEVERAL)
    return samples


def _check_unsigned(samples: pd.DataFrame, layout: Layout, scale: str) -> None:
    odd = (samples["negative"] > 0.1) | (samples["whole"] & (samples["usual"] <= 0))
    if odd.any():
        remedy = "give --scale log2 if it holds log2 ratios" if odd.all() else _APART
        raise layout.header.text.error(
            layout.header.line,
            f"{_subject(layout, samples[odd])} is often 0 or negative, so it is not {scale}; "
            + remedy,
        )


def _check_log2(found: pd.DataFrame, layout: Layout) -> None:
    samples = _levels(found)
    usual, unsigned = samples["usual"], samples["negative"] < 0.01
    high, raised = unsigned & (usual > _UNLIKE_LOG2), unsigned & (usual > _OFF_CENTRE)
    many = samples["segments"] >= _MANY
    odd = samples["genome"] & (high | (raised & many))
    pooled = _levels(found.assign(sample="")).iloc[0]
    if layout.holds_copies or (pooled["negative"] < 0.01 and pooled["usual"] > _UNLIKE_LOG2):
        odd = odd | layout.holds_copies | unsigned
    if odd.any():
        typical = usual[odd].median()
        remedy = (
            _REMEDY if raised[~odd].all() else f"{_APART} (--scale log2 takes them as they are)"
        )
        if typical < _UNLIKE_LOG2:
            remedy += "; if neutral is 0.5, double the values first"
        raise layout.header.text.error(
            layout.header.line,
            f"{_subject(layout, samples[odd])} is typically {typical:.3g}, and seems not to hold "
            f"log2 ratios; {remedy}",
        )
    shifted = samples["genome"] & (raised | (usual.abs() > _UNLIKE_LOG2))
    _doubt(layout, samples[shifted | (high & samples["whole"]) | (raised & many)], "log2")


def _doubt(layout: Layout, samples: pd.DataFrame, scale: str) -> None:
    if len(samples):
        layout.header.text.doubts.add(
            f"{_subject(layout, samples)} is typically {samples['usual'].median():.3g}, which is "
            f"far from neutral for {scale} ratios; check its scale (see --scale)"
        )


def _subject(layout: Layout, samples: pd.DataFrame) -> str:
    column = layout.copies["minor"] if layout.value is None else layout.value
    return f"{layout.header.names[column]!r} of {format_names(samples.index.tolist())}"
