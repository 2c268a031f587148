"""The entry point of the method `allelic`, which segments one whole sample on depth and alleles.

It learns the distribution of the sample's B-allele frequencies (BAF), fits both signals, and
estimates each segment's BAF. Without a matched normal, it then tells inherited runs of homozygosity
from somatic loss of heterozygosity (LOH), and fits again without the inherited runs.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamhaar.method.allelic.constants import (
    MAX_HETEROZYGOUS_OFFSET,
    MIN_REGION_HETS,
    SIGNIFICANT_Z,
    SURELY_HETEROZYGOUS,
)
from streamhaar.method.allelic.distributions import IMBALANCE_STEP
from streamhaar.method.allelic.fitting import SiteLikelihoods, segment_chromosomes
from streamhaar.method.allelic.mixture import BLOCK_SITES, BafMixture, fit_mixture
from streamhaar.method.allelic.site_kernels import estimate_imbalances, thin_homozygous_runs
from streamhaar.method.allelic.sites import select_sites
from streamhaar.method.calling.sex import y_depth
from streamhaar.method.records import SEGMENT, Segmented
from streamhaar.method.refine.segmenting import TUNING, fit_weights, pooled, survey
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_from_tracks
from streamhaar_storage.array_types import AnyArray, BoolArray, IntArray, RecordArray, TextArray

# A segment with its upper BAF mode, that mode's standard error, and its heterozygous sites.
_SEGMENT_FIELDS = SEGMENT.names or ()
ALLELIC_SEGMENT = np.dtype(
    [(name, SEGMENT[name]) for name in _SEGMENT_FIELDS]
    + [("baf", "f8"), ("baf_se", "f8"), ("hets", "f8")]
)
AllelicSegments = RecordArray

# A segment looks homozygous if complete LOH fits within this of its best imbalance, in units of
# twice the log-likelihood.
_MAX_LOH_DEFICIT = 8.0
_MAX_INHERITED_RUN_BASES = 4e6  # the longest run of homozygosity in outbred people

# A tumour is nearly pure if more of its autosomal probes than this look homozygous, which
# inheritance seldom explains, or if a smaller fraction both look homozygous and have lost a copy.
_MAX_INHERITED_FRACTION = 0.15
_MIN_LOST_FRACTION = 0.01

# A copy is lost if the log2 ratio is this far below the lowest balanced level. That level is taken
# as a low quantile of the balanced segments, because the higher ones may have four copies.
_MIN_LOSS_LOG2 = 0.15
_LOWEST_BALANCED_QUANTILE = 0.1


class AllelicMeasures(NamedTuple):
    """What the alleles show about a sample as a whole."""

    pair_status: int  # whether the tumour and normal are matched, swapped or unrelated
    y_depth: int  # 1 if Y's sites are as deep as a man's, -1 if they have only stray reads, else 0
    homozygous_shift: float  # how far homozygous sites have moved inwards, as with contamination


class _AllelicFit(NamedTuple):
    segments: AllelicSegments
    looks_homozygous: BoolArray  # (segment,)
    site_spans: IntArray  # (segment, 2): the first site and the stop


def segment(
    tracks: Mapping[str, AnyArray],
    bounds: IntArray,
    kinds: TextArray,
    gaps: IntArray,
    settings: Settings,
) -> tuple[Segmented, AllelicMeasures]:
    """Segment one sample.

    Args:
        tracks: (1, probe) arrays. They include `log2`, `baf` and `position`, and may include
            `baf_normal` and `allele_depth`.
        bounds: Each chromosome's first probe, and then the number of probes.
        kinds: For each chromosome, "A" for an autosome, "X", "Y", or "" for any other.
        gaps: The probes before which there must be a breakpoint.
        settings: The segmentation settings.

    Returns:
        The `ALLELIC_SEGMENT` records with the noise estimates, and the sample's measures.
    """
    signal = signal_from_tracks(dict(tracks))
    normal_baf = tracks["baf_normal"][0] if "baf_normal" in tracks else None
    reads = tracks["allele_depth"][0] if "allele_depth" in tracks else None
    is_autosome = kinds == "A"
    sizes = np.diff(bounds)
    sites = select_sites(tracks["baf"][0], normal_baf, reads, is_autosome.repeat(sizes))
    mixture = fit_mixture(sites)
    surveys = pooled(survey(signal, bounds, settings))
    precision, noise_ratios = fit_weights(signal, bounds, settings)

    def fit(
        mixture: BafMixture, is_used: BoolArray, chromosomes: IntArray, earlier: AllelicSegments
    ) -> _AllelicFit:
        """Segment `chromosomes` with the used sites. Others keep their `earlier` breakpoints."""
        is_fitted = is_used if sites.has_normal else is_used & _thinned_sites(mixture)
        likelihoods = SiteLikelihoods(
            probes=sites.probes,
            cells=mixture.cells,
            is_used=is_fitted,
            bounds=np.searchsorted(sites.probes, bounds),
            scores=mixture.scores,
            width=mixture.width / IMBALANCE_STEP,
        )
        new = segment_chromosomes(
            signal.log2[0],
            signal.weight[0],
            precision,
            bounds,
            chromosomes,
            gaps,
            surveys,
            likelihoods,
            settings.penalty,
            TUNING,
        )
        kept = earlier[~np.isin(_chromosome_numbers(earlier, bounds), chromosomes)]
        segments = _merge_in_order(kept, new)
        site_spans = np.searchsorted(sites.probes, _probe_spans(segments, bounds))
        looks_homozygous = _measure_baf(segments, site_spans, mixture, is_used, is_fitted)
        return _AllelicFit(segments, looks_homozygous, site_spans)

    is_used = np.ones(len(sites.probes), bool)
    all_chromosomes = np.arange(len(kinds))
    fitted = fit(mixture, is_used, all_chromosomes, np.empty(0, ALLELIC_SEGMENT))
    if len(sites.probes) < BLOCK_SITES * len(fitted.segments):
        # Many of the mixture's blocks spanned a breakpoint, which made its modes too wide.
        mixture = fit_mixture(sites, fitted.site_spans.ravel())
        fitted = fit(mixture, is_used, all_chromosomes, fitted.segments)

    if not sites.has_normal:
        chrom = _chromosome_numbers(fitted.segments, bounds)
        on_autosome = is_autosome[chrom]
        is_pure = _is_nearly_pure(
            fitted.segments[on_autosome], fitted.looks_homozygous[on_autosome]
        )
        position = tracks["position"][0]
        is_sequenced = sites.reads is not None
        is_inherited = _is_inherited(fitted, position, is_pure, is_sequenced)
        if is_inherited.any():
            for first, stop in fitted.site_spans[is_inherited]:
                is_used[first:stop] = False
            fitted = fit(mixture, is_used, np.unique(chrom[is_inherited]), fitted.segments)
            is_inherited = _is_inherited(fitted, position, is_pure, is_sequenced)
            fitted.segments["baf"][is_inherited] = np.nan
            fitted.segments["baf_se"][is_inherited] = np.nan
            fitted.segments["hets"][is_inherited] = 0

    sigmas = np.where(surveys["probes"] > 0, surveys["plain"], np.nan)[:, None] * noise_ratios
    depth_of_y = 0
    if reads is not None:
        on_x = (kinds == "X").repeat(sizes)
        on_y = (kinds == "Y").repeat(sizes)
        depth_of_y = y_depth(reads[on_x], reads[on_y])
    homozygous_shift = sites.homozygous_shift + mixture.homozygous_shift
    measures = AllelicMeasures(sites.pair_status, depth_of_y, homozygous_shift)
    return Segmented(fitted.segments, sigmas[None]), measures


def _thinned_sites(mixture: BafMixture) -> BoolArray:
    """Mark the sites that are left when long runs of homozygous sites are thinned."""
    is_heterozygous = mixture.het_probability[:, :-1].max(axis=1) > SURELY_HETEROZYGOUS
    continues_run = np.where(is_heterozygous, 0, -1)
    return thin_homozygous_runs(mixture.cells, continues_run, int(1 / mixture.het_fraction))


def _merge_in_order(kept: AllelicSegments, new: RecordArray) -> AllelicSegments:
    """Merge two sets of segments in genome order. The allelic fields are left at 0."""
    merged = np.zeros(len(kept) + len(new), ALLELIC_SEGMENT)
    for name in _SEGMENT_FIELDS:
        merged[name] = np.append(kept[name], new[name])
    return merged[merged["first"].argsort()]


def _measure_baf(
    segments: AllelicSegments,
    site_spans: IntArray,
    mixture: BafMixture,
    is_used: BoolArray,
    is_fitted: BoolArray,
) -> BoolArray:
    """Fill in the segments' allelic fields, and return which segments look homozygous."""
    grid_points, loh_deficit, hets = estimate_imbalances(
        mixture.scores, mixture.het_probability, mixture.cells, site_spans, is_used, is_fitted
    )
    hets = hets.round()
    has_hets = hets > 0
    segments["hets"] = hets
    segments["baf"] = np.where(has_hets, 0.5 + grid_points * IMBALANCE_STEP, np.nan)
    segments["baf_se"] = mixture.width / np.sqrt(np.where(has_hets, hets, np.nan))
    return np.asarray((loh_deficit < _MAX_LOH_DEFICIT) & has_hets)


def _chromosome_numbers(segments: AllelicSegments, bounds: IntArray) -> IntArray:
    return np.asarray(np.searchsorted(bounds, segments["first"], "right") - 1)


def _probe_spans(segments: AllelicSegments, bounds: IntArray) -> IntArray:
    """Return (segment, 2) spans of probes, widened to meet each other and the chromosomes' ends."""
    chrom = _chromosome_numbers(segments, bounds)
    is_first_on_chromosome = np.diff(chrom, prepend=-1) != 0
    starts = np.where(is_first_on_chromosome, bounds[chrom], segments["first"])
    next_starts = np.append(starts, bounds[-1])[1:]
    return np.column_stack([starts, np.minimum(next_starts, bounds[chrom + 1])])


def _is_balanced(segments: AllelicSegments) -> BoolArray:
    """Mark the segments whose BAF modes lie in the inner half of the heterozygous range."""
    return np.asarray(segments["baf"] - 0.5 < MAX_HETEROZYGOUS_OFFSET / 2)


def _is_nearly_pure(segments: AllelicSegments, looks_homozygous: BoolArray) -> bool:
    """Tell from its autosomal segments whether a tumour has almost no normal cells.

    Normal cells would keep heterozygous sites visible under LOH. Inherited runs of homozygosity
    are few and lose no copy, so much homozygosity, or some with a loss, means a pure tumour.
    """
    probes = segments["probes"]
    if probes[looks_homozygous].sum() > _MAX_INHERITED_FRACTION * probes.sum():
        return True
    is_balanced = ~looks_homozygous & _is_balanced(segments)
    baseline = 0.0
    if is_balanced.any():
        baseline = np.quantile(
            segments["mean"][is_balanced],
            _LOWEST_BALANCED_QUANTILE,
            weights=probes[is_balanced],
            method="inverted_cdf",
        )
    is_lost = segments["mean"] < baseline - _MIN_LOSS_LOG2
    is_homozygous_loss = looks_homozygous & is_lost & (segments["hets"] >= MIN_REGION_HETS)
    return bool(probes[is_homozygous_loss].sum() > _MIN_LOST_FRACTION * probes.sum())


def _is_inherited(
    fitted: _AllelicFit, position: IntArray, is_pure: bool, is_sequenced: bool
) -> BoolArray:
    """Mark the segments whose allelic imbalance is not somatic.

    These are runs of homozygosity: all of them in an impure tumour, and in a pure one those that
    are short and level with a neighbour. In sequencing data they also include a few uneven sites
    where the reads of a duplicated sequence pile up.
    """
    segments = fitted.segments
    length = position[segments["stop"] - 1] - position[segments["first"]]
    step_se = np.hypot(segments["se"][1:], segments["se"][:-1])
    has_no_step = np.abs(np.diff(segments["mean"])) < SIGNIFICANT_Z * step_se
    matches_neighbour = np.append(has_no_step, False) | np.append(False, has_no_step)
    is_short_and_level = (length < _MAX_INHERITED_RUN_BASES) & matches_neighbour

    is_inherited = fitted.looks_homozygous
    if is_pure:
        is_inherited = is_inherited & is_short_and_level
    if is_sequenced:
        is_duplication = is_short_and_level & (segments["hets"] < MIN_REGION_HETS)
        is_uneven = (segments["hets"] > 0) & ~_is_balanced(segments)
        is_inherited = is_inherited | (is_duplication & is_uneven)
    return is_inherited
