"""Figures of one sample."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhaar.analysis.diagnostics import MAX_EXONS_DRAWN, has_exons, predicted_log2_and_baf
from streamhaar.analysis.gene_labels import select_region_or_gene
from streamhaar.analysis.genome_axis import (
    AMPLIFIED,
    DEEPLY_LOST,
    GAIN,
    LOSS,
    NEUTRAL,
    PROBES,
    GenomeAxis,
)
from streamhaar.analysis.selection import Selection
from streamhaar.method.array import segment_samples
from streamhaar.method.records import NOISY, QUIET, Array, Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import valid_probes
from streamhaar.plot.alleles import draw_baf, draw_copies
from streamhaar.plot.axes import (
    Limits,
    draw_cloud,
    draw_curve,
    draw_predicted,
    draw_segments,
    label_genome,
    legend_above,
    panels,
)
from streamhaar.plot.exons import draw_exons
from streamhaar.plot.genes import label_genes
from streamhaar.plot.titles import set_title
from streamhaar.stages.source_cohort import CohortLike, read_sample_signal
from streamhaar_storage.errors import InputError

if TYPE_CHECKING:
    from streamhaar.result import Result

_SHOWN = -3, 6  # uncovered bins reach -20 and below, and would flatten all else
_ALWAYS_SHOWN = 1.2  # to each side: one copy of two, so that a lost Y is seen
_STRAYS, _MARGIN = 0.001, 0.3  # the probes beyond each edge, and the room around a segment
_PANEL_HEIGHT = 2.4  # inches
_KINDS = [(0, NEUTRAL, "neutral"), (1, GAIN, "gain"), (-1, LOSS, "loss")]
_KINDS += [(2, AMPLIFIED, "amplification"), (-2, DEEPLY_LOST, "deep loss")]


def profile(
    result: "Result",
    sample: str | None = None,
    region: str | None = None,
    *,
    cohort: CohortLike | None = None,
    ax: Axes | None = None,
    ylim: Limits | None = None,
) -> Axes:
    """A sample's probes, segments and calls, over the genome, a region or a gene's surroundings.

    Known genes are named: a region's, or else the amplified and deeply lost. Without `ylim`, values
    beyond the scale are drawn at its edge. Give `cohort` if the result's input has moved.

    Without `ax`, B-allele fractions and copies have panels below, if the result has them, and so
    have a germline gene's exons. The axes returned are the top panel's.
    """
    selection = one_sample(result, sample, region)
    if ax is not None:
        return draw_sample(selection, cohort, ax, ylim)
    figure = plt.figure(figsize=(12, 3.2), layout="constrained")
    return draw_panels(figure, selection, region, cohort, ylim)


def draw_panels(
    figure: Figure,
    selection: Selection,
    region: str | None,
    cohort: CohortLike | None,
    ylim: Limits | None = None,
) -> Axes:
    """The figure grows by the panels below the profile."""
    below = [draw_baf] * bool(selection.allele_columns and not selection.is_imported)
    below += [draw_copies] * ("copies" in selection.call_columns)
    exons = _exons_in(selection, region)
    heights = [figure.get_figheight(), *[_PANEL_HEIGHT] * (len(below) + (exons is not None))]
    figure.set_figheight(sum(heights))
    top, *axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    draw_sample(selection, cohort, top, ylim)
    if exons is not None:
        draw_exons(axes.pop(), exons, cohort, str(region))
    for draw, ax in zip(below, axes, strict=True):
        draw(ax, selection, cohort)
        label_genome(ax, GenomeAxis(selection))
    for ax in [top, *axes][:-1]:
        ax.set_xlabel("")
        ax.sharex(axes[-1])
    return cast(Axes, top)


def _exons_in(selection: Selection, region: str | None) -> Selection | None:
    """A gene without its surroundings, or a region, if its bins can be drawn one by one."""
    if region is None or not has_exons(selection):
        return None
    exons = select_region_or_gene(selection, region, flank=0)
    return exons if 0 < exons.window.stop - exons.window.start <= MAX_EXONS_DRAWN else None


def draw_sample(
    selection: Selection, cohort: CohortLike | None, ax: Axes, ylim: Limits | None = None
) -> Axes:
    genome = GenomeAxis(selection)
    signal = None
    if not selection.is_imported or cohort is not None:
        signal = read_sample_signal(selection.finished, selection.names[0], genome.window, cohort)
    _draw_profile(ax, selection, genome, signal, slice(None), ylim)
    label_genome(ax, genome)
    label_genes(ax, selection, genome)
    return ax


def subbands(
    result: "Result",
    sample: str | None,
    region: str,
    *,
    cohort: CohortLike | None = None,
    ax: Sequence[Axes] | None = None,
    ylim: Limits | None = None,
) -> Figure:
    """A region's Haar subbands and thresholds, below its profile: why each breakpoint was kept.

    `ax` has an axes for the profile and one for each level. `ylim` is the profile's.
    """
    from streamhaar.method.haar.inspection import compute_subbands, level_thresholds

    selection = one_sample(result, sample, region)
    if selection.is_imported:
        raise InputError("imported segments have no signal, and so no subbands; draw a profile")
    settings = Settings(**result.settings)
    if settings.method != "haar" or settings.max_gap or selection.region is None:
        raise InputError(
            "subbands explain a region of a haar result without max_gap; segment again with those"
        )
    genome, chrom = GenomeAxis(selection), selection.region.chrom
    first, stop = genome.probes.bounds[chrom : chrom + 2]
    signal = read_sample_signal(selection.finished, selection.names[0], slice(first, stop), cohort)
    shown = slice(genome.window.start - first, genome.window.stop - first)
    facts = selection.finished.samples[selection.rows[0]]
    sigmas = np.array([facts["noise"], facts["dim_noise"]])
    if settings.per_chromosome:
        sigmas = segment_samples(signal, np.array([0, stop - first]), settings).sigmas[0, 0]
    by_level, values = (
        level_thresholds(signal, settings, sigmas),
        compute_subbands(signal, settings.levels),
    )

    ratios = [2] + [1] * len(by_level)
    axes = panels(ax, len(ratios), 1.8 + 1.1 * len(ratios), sharex=True, height_ratios=ratios)
    figure = cast(Figure, axes[0].figure)
    _draw_profile(axes[0], selection, genome, signal, shown, ylim)
    breakpoints = np.concatenate(list(selection.batches()))["first"] - first
    places, claimed = genome.places(), np.empty(0, int)
    for panel, verdict, subband in zip(axes[1:], by_level, values, strict=False):
        draw_curve(panel, genome, subband[shown], "#777777")
        for group, style, label in (
            (QUIET, "--", "threshold"),
            (NOISY, ":", "threshold where dim"),
        ):
            if group == QUIET or sigmas[NOISY] != sigmas[QUIET]:
                limits = verdict.threshold * sigmas[group] * np.array([-1, 1])
                panel.hlines(
                    limits,
                    genome.edges[0],
                    genome.edges[-1],
                    LOSS,
                    ls=style,
                    label=label,
                    linewidth=0.8,
                )
        kept = verdict.kept[(verdict.kept >= shown.start) & (verdict.kept < shown.stop)]
        new = np.isin(kept, breakpoints) & ~np.isin(kept, claimed)
        for marked, fill, label in (
            (kept[new], GAIN, "breakpoint"),
            (kept[~new], "none", "already found at a finer level"),
        ):
            x = places[marked - shown.start]
            panel.plot(x, subband[marked], "o", color=GAIN, mfc=fill, ms=4, label=label)
        panel.set_ylabel(f"level {verdict.level}")
        panel.spines[["top", "right"]].set_visible(False)
        claimed = np.append(claimed, kept[new])
    label_genome(axes[-1], genome)
    figure.legend(
        *axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def one_sample(result: "Result", sample: str | None, region: str | None) -> Selection:
    selection = select_region_or_gene(result.select(sample)._selection, region)
    if len(selection.rows) != 1:
        raise InputError(f"this result has {len(selection.rows):,} samples; name one")
    return selection.computed()


def _draw_profile(
    ax: Axes,
    selection: Selection,
    genome: GenomeAxis,
    signal: Signal | None,
    shown: slice,
    ylim: Limits | None,
) -> None:
    values = np.full(genome.window.stop - genome.window.start, np.nan)
    if signal is not None:
        values = np.where(valid_probes(signal, shown)[0], signal.log2[0, shown], np.nan)
    segments = np.concatenate(list(selection.batches()))
    low, high = _scale(genome, values, segments) if ylim is None else (-np.inf, np.inf)
    if signal is None:
        ax.axhline(0, color=PROBES, linewidth=0.6, zorder=0)
        ax.update_datalim([(genome.edges[0], -1), (genome.edges[0], 1)])
    else:
        draw_cloud(ax, genome, genome.places(), values.clip(low, high))
    levels = segments["level" if "level" in selection.call_columns else "call"]
    for level, colour, label in _KINDS if selection.is_called else _KINDS[:1]:
        alike = segments[levels == level]
        means, width = alike["mean"].clip(low, high), 2 if abs(level) < 2 else 5
        if abs(level) < 2 or len(alike):
            draw_segments(ax, genome, alike, means, color=colour, lw=width, label=label)
    draw_predicted(
        ax, genome, segments, predicted_log2_and_baf(selection, 0, segments)[0].clip(low, high)
    )
    if selection.is_called:
        legend_above(ax)
    if ylim is not None:
        ax.set_ylim(ylim)
    set_title(ax, selection, pad=18 if selection.is_called else 4)
    ax.set_ylabel("log2 ratio")
    ax.spines[["top", "right"]].set_visible(False)


def _scale(genome: GenomeAxis, values: Array, segments: Array) -> Limits:
    """Room for every segment and nearly every probe, but for the lows of Y."""
    first, last = genome.y_span()
    places, starts = genome.places() - 1, genome.spans(segments)[0]
    off_y = values[((places < first) | (places >= last)) & np.isfinite(values)]
    bulk = np.quantile(off_y, [_STRAYS, 1 - _STRAYS], method="nearest") if len(off_y) else (0, 0)
    means = segments["mean"]
    low = np.fmin.reduce(means[(starts < first) | (starts >= last)] - _MARGIN, initial=bulk[0])
    high = np.fmax.reduce(means + _MARGIN, initial=bulk[1])
    return float(np.clip(low, _SHOWN[0], -_ALWAYS_SHOWN)), float(
        np.clip(high, _ALWAYS_SHOWN, _SHOWN[1])
    )
