"""`allelic` for one whole sample: learn its bands, fit both signals, set aside inherited runs."""

from collections.abc import Mapping

import numpy as np

from streamhaar.method.allelic.bands import BLOCK, Bands, bands_of
from streamhaar.method.allelic.fitting import fit_sample
from streamhaar.method.allelic.passes import summits_of, thinned
from streamhaar.method.allelic.shapes import SPLITS
from streamhaar.method.allelic.sites import sites_of
from streamhaar.method.calling.sex import y_depth
from streamhaar.method.records import SEGMENT, Array, Segmented
from streamhaar.method.refine.segmenting import TUNING, pooled, survey, trust_of
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of

ALLELIC = np.dtype(
    [
        *((n, SEGMENT[n]) for n in SEGMENT.names or ()),
        *((n, "f8") for n in ("baf", "baf_se", "hets")),
    ]
)
_AS_GOOD = 8.0  # twice the log-likelihood by which "no heterozygote at all" may fall short
_FEWEST_HETS = 20
_LONGEST_INHERITED = 4e6  # bases, in outbred people


def segment(
    tracks: Mapping[str, Array], bounds: Array, kinds: Array, gaps: Array, settings: Settings
) -> tuple[Segmented, tuple[float, ...]]:
    """`tracks` have one row, and include `position`. `kinds` are those of `bounds`' spans.

    Also returns the fault of the pair, the depth of Y, and how far homozygotes have left the edge.
    """
    signal = signal_of(dict(tracks))
    normal, reads = (tracks[n][0] if n in tracks else None for n in ("baf_normal", "allele_depth"))
    autosomal, sizes = kinds == "A", np.diff(bounds)
    sites = sites_of(tracks["baf"][0], normal, reads, autosomal.repeat(sizes))
    bands, surveys = bands_of(sites), pooled(survey(signal, bounds, settings))
    trust, dimmer = trust_of(signal, bounds, settings)

    def fit(used: Array, due: Array, earlier: Array) -> tuple[Array, Array, Array]:
        """The segments, whether each shows no heterozygote, and the span of its sites.

        The chromosomes that are not `due` keep their `earlier` breakpoints.
        """
        some = used if sites.has_normal else used & _thinned(bands)
        firsts, width = np.searchsorted(sites.probes, bounds), bands.width / SPLITS[1]
        given = sites.probes, bands.cells, some, firsts, bands.scores, width
        ratios = signal.log2[0], signal.weight[0], trust
        new = fit_sample(ratios, bounds, due, gaps, surveys, given, settings.penalty, TUNING)
        kept = earlier[~np.isin(_chromosomes(earlier, bounds), due)]
        found = np.zeros(len(kept) + len(new), ALLELIC)
        for name in SEGMENT.names or ():
            found[name] = np.append(kept[name], new[name])
        found = found[found["first"].argsort()]
        spans = np.searchsorted(sites.probes, _territories(found, bounds))
        points, shortfall, hets = summits_of(
            bands.scores, bands.is_het, bands.cells, spans, used, some
        )
        found["hets"] = hets = hets.round()
        found["baf"] = np.where(hets > 0, 0.5 + points * SPLITS[1], np.nan)
        found["baf_se"] = bands.width / np.sqrt(np.where(hets > 0, hets, np.nan))
        return found, (shortfall < _AS_GOOD) & (hets > 0), spans

    used, every = np.ones(len(sites.probes), bool), np.arange(len(kinds))
    segments, is_bare, spans = fit(used, every, np.empty(0, ALLELIC))
    if len(sites.probes) < BLOCK * len(segments):  # many blocks span a breakpoint, and look wide
        bands = bands_of(sites, spans.ravel())
        segments, is_bare, spans = fit(used, every, segments)
    if not sites.has_normal:
        on_autosome = autosomal[chrom := _chromosomes(segments, bounds)]
        is_pure = _is_pure(segments[on_autosome], is_bare[on_autosome])
        facts = tracks["position"][0], is_pure, sites.reads is not None
        if (is_inherited := _inherited(segments, is_bare, *facts)).any():
            for first, stop in spans[is_inherited]:
                used[first:stop] = False
            segments, is_bare, _ = fit(used, np.unique(chrom[is_inherited]), segments)
            is_inherited = _inherited(segments, is_bare, *facts)
            segments["baf"][is_inherited] = segments["baf_se"][is_inherited] = np.nan
            segments["hets"][is_inherited] = 0
    sigmas = np.where(surveys["probes"] > 0, surveys["plain"], np.nan)[:, None] * dimmer
    on_y = 0 if reads is None else y_depth(*(reads[(kinds == name).repeat(sizes)] for name in "XY"))
    return Segmented(segments, sigmas[None]), (sites.fault, on_y, sites.inward + bands.inward)


def _thinned(bands: Bands) -> Array:
    goes_on = np.where(bands.is_het[:, :-1].max(axis=1) > 0.9, 0, -1)
    return thinned(bands.cells, goes_on, int(1 / bands.share))


def _chromosomes(segments: Array, bounds: Array) -> Array:
    return np.asarray(np.searchsorted(bounds, segments["first"], "right") - 1)


def _territories(segments: Array, bounds: Array) -> Array:
    """(segment, 2): the probes whose sites are its own, out to the ends of its chromosome."""
    chrom = _chromosomes(segments, bounds)
    starts = np.where(np.diff(chrom, prepend=-1) != 0, bounds[chrom], segments["first"])
    return np.column_stack(
        [starts, np.minimum(np.append(starts, bounds[-1])[1:], bounds[chrom + 1])]
    )


def _is_pure(segments: Array, is_bare: Array) -> bool:
    """Normal cells keep heterozygotes in sight. Inherited runs are few, and lose no copy."""
    probes, balanced = segments["probes"], ~is_bare & (segments["baf"] < 0.55)
    if probes[is_bare].sum() > 0.15 * probes.sum():
        return True
    usual = np.repeat(segments["mean"][balanced], probes[balanced] // 10 + 1)
    is_lost = segments["mean"] < (np.quantile(usual, 0.1) if len(usual) else 0) - 0.15
    return bool(
        probes[is_bare & is_lost & (segments["hets"] >= _FEWEST_HETS)].sum() > 0.01 * probes.sum()
    )


def _inherited(
    segments: Array, is_bare: Array, position: Array, is_pure: bool, is_counted: bool
) -> Array:
    """Runs of homozygosity; and, among reads, a few sites where a duplicate's reads pile up."""
    is_short = position[segments["stop"] - 1] - position[segments["first"]] < _LONGEST_INHERITED
    step = np.abs(np.diff(segments["mean"])) < 3 * np.hypot(segments["se"][1:], segments["se"][:-1])
    is_level = np.append(step, False) | np.append(False, step)
    is_duplicate = is_counted & is_short & is_level & (segments["hets"] < _FEWEST_HETS)
    return np.asarray(
        is_bare & (is_short & is_level | (not is_pure)) | is_duplicate & (segments["baf"] > 0.6)
    )
