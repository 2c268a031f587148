"""Figures of one sample."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhaar_storage.errors import InputError

from ..analysis.axis import GAIN, LOSS, NEUTRAL, PROBES, Genome
from ..analysis.selection import Selection
from ..method.records import NOISY, QUIET, Signal
from ..method.samples import segment_samples
from ..method.settings import Settings
from ..method.signal import valid_probes
from ..stages.inputs import CohortLike, sample_signal
from .axes import draw_values, label_genome, new_axes, plain

if TYPE_CHECKING:
    from ..result import Result

_SHOWN = -3, 6  # uncovered bins reach -20 and below, and would flatten all else


def profile(
    result: "Result",
    sample: str | None = None,
    region: str | None = None,
    *,
    cohort: CohortLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A sample's probes, segments and calls, over the genome or a region.

    Values below -3 or above 6 are drawn there. Give `cohort` if the result's input has moved.
    """
    return draw_sample(_one_sample(result, sample, region), cohort, new_axes(ax, 3.2))


def draw_sample(selection: Selection, cohort: CohortLike | None, ax: Axes) -> Axes:
    genome = Genome(selection)
    signal = sample_signal(selection.finished, selection.names[0], genome.window, cohort)
    _draw_profile(ax, selection, genome, signal, slice(None))
    label_genome(ax, genome)
    return ax


def subbands(
    result: "Result", sample: str | None, region: str, *, cohort: CohortLike | None = None
) -> Figure:
    """A region's Haar subbands and thresholds, below its profile: why each breakpoint was kept."""
    from ..method.haar.subbands import subbands_of, verdicts

    selection, settings = _one_sample(result, sample, region), Settings(**result.settings)
    if settings.method != "haar" or settings.max_gap or selection.region is None:
        raise InputError(
            "subbands explain a region of a haar result without max_gap; segment again with those"
        )
    genome, chrom = Genome(selection), selection.region.chrom
    first, stop = genome.probes.bounds[chrom : chrom + 2]
    signal = sample_signal(selection.finished, selection.names[0], slice(first, stop), cohort)
    shown = slice(genome.window.start - first, genome.window.stop - first)
    facts = selection.finished.samples[selection.rows[0]]
    sigmas = np.array([facts["noise"], facts["dim_noise"]])
    if settings.per_chromosome:
        sigmas = segment_samples(signal, np.array([0, stop - first]), settings).sigmas[0, 0]
    by_level, values = verdicts(signal, settings, sigmas), subbands_of(signal, settings.levels)

    panels = len(by_level) + 1
    figure, grid = plt.subplots(
        panels,
        sharex=True,
        squeeze=False,
        figsize=(12, 1.8 + 1.1 * panels),
        height_ratios=[2] + [1] * len(by_level),
        layout="constrained",
    )
    _draw_profile(grid[0, 0], selection, genome, signal, shown)
    breakpoints = np.concatenate(list(selection.batches()))["first"] - first
    places, claimed = genome.places(), np.empty(0, int)
    for ax, verdict, subband in zip(grid[1:, 0], by_level, values, strict=False):
        draw_values(ax, genome, subband[shown], "#777777", joined=True)
        for group, style, label in (
            (QUIET, "--", "threshold"),
            (NOISY, ":", "threshold where dim"),
        ):
            if group == QUIET or sigmas[NOISY] != sigmas[QUIET]:
                limits = verdict.threshold * sigmas[group] * np.array([-1, 1])
                ax.hlines(limits, *genome.edges, LOSS, style, label=label, linewidth=0.8)
        kept = verdict.kept[(verdict.kept >= shown.start) & (verdict.kept < shown.stop)]
        new = np.isin(kept, breakpoints) & ~np.isin(kept, claimed)
        for marked, fill, label in (
            (kept[new], GAIN, "breakpoint"),
            (kept[~new], "none", "already found at a finer level"),
        ):
            x = places[marked - shown.start]
            ax.plot(x, subband[marked], "o", color=GAIN, mfc=fill, ms=4, label=label)
        ax.set_ylabel(f"level {verdict.level}")
        ax.spines[["top", "right"]].set_visible(False)
        claimed = np.append(claimed, kept[new])
    label_genome(grid[-1, 0], genome)
    figure.legend(
        *grid[-1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def _one_sample(result: "Result", sample: str | None, region: str | None) -> Selection:
    selection = result.select(sample, region)._selection
    if len(selection.rows) != 1:
        raise InputError(f"this result has {len(selection.rows):,} samples; name one")
    return selection.computed()


def _draw_profile(
    ax: Axes, selection: Selection, genome: Genome, signal: Signal, shown: slice
) -> None:
    values = np.where(valid_probes(signal, shown)[0], signal.log2[0, shown], np.nan)
    draw_values(ax, genome, values.clip(*_SHOWN), PROBES)
    segments = np.concatenate(list(selection.batches()))
    kinds = [(0, NEUTRAL, "neutral"), (1, GAIN, "gain"), (-1, LOSS, "loss")]
    for call, colour, label in kinds if selection.is_called else kinds[:1]:
        alike = segments[segments["call"] == call]
        x = np.column_stack([*genome.spans(alike), np.full(len(alike), np.nan)]).ravel()
        y = np.repeat(alike["mean"].clip(*_SHOWN), 3)
        # Projecting caps keep a segment that is narrower than a pixel in sight.
        ax.plot(x, y, color=colour, lw=2, solid_capstyle="projecting", snap=False, label=label)
    if selection.is_called:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
    ax.set_title(plain(selection.names[0]), loc="left")
    ax.set_ylabel("log2 ratio")
    ax.spines[["top", "right"]].set_visible(False)
