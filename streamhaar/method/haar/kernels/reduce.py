"""From stretches to segments: the noise of each sample, then each of its chromosomes."""

import numpy as np

from streamhaar.method.haar.kernels.noise import find_sigmas, tally_differences
from streamhaar.method.haar.kernels.parts import join_parts
from streamhaar.method.haar.kernels.scan import unpack
from streamhaar.method.haar.kernels.selection import breakpoints
from streamhaar.method.haar.kernels.window import new_window
from streamhaar.method.haar.records import (
    PART,
    PARTS,
    PEAK,
    PEAKS,
    TIE,
    TIES,
    TREND,
    Plan,
    Scan,
    Stretch,
)
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.jit.tables import extended, with_room
from streamhaar.method.records import QUIET, SEGMENT, Array


@kernel
def reduce_noise(scan: Scan, brackets: Array, plan: Plan) -> tuple[Array, bool]:
    """Sigmas (sample, group), NaN where nothing is valid, and whether every bracket held."""
    samples, stretches = scan.sizes.shape
    sigmas = empty((samples, 2), np.float64)
    window, ties = new_window(plan), empty(0, TIE)
    for sample in range(samples):
        tallies, bracket = scan.tallies[sample].copy(), brackets[sample]
        sigmas[sample, 0] = sigmas[sample, 1] = np.nan
        used, begun = 0, False
        for stretch in range(stretches):
            edges, span = unpack(scan, sample, stretch).edges, scan.spans[sample, stretch, TIES]
            if not len(edges):
                continue
            ties, used = extended(ties, used, scan.ties[span[0] : span[1]])
            ties = with_room(ties, used, 1)
            # The step from the stretch before; a sample's first probe is its own mirror image.
            for place in range(1 if begun else 0, 2):
                window.value[place] = edges[0]["value"]
                if plan.has_intensity:
                    window.intensity[place] = edges[0]["intensity"]
            used = tally_differences(window, 1, 2, plan, bracket, tallies, ties, used, used)
            window.value[0], begun = edges[-1]["value"], True
            if plan.has_intensity:
                window.intensity[0] = edges[-1]["intensity"]
        if not find_sigmas(tallies, ties[:used], bracket, plan, sigmas[sample]):
            return sigmas, False
    return sigmas, True


@leaf
def _follow(trends: Array, stretch: Stretch, rank: int, plan: Plan, peaks: Array, used: int) -> int:
    """Extend a chromosome's trends and peaks by a stretch that starts at `rank`."""
    for level in range(len(trends)):
        so_far, more = trends[level], stretch.trends[level]
        if not more["opening"]:
            continue  # a plateau runs right through it
        if so_far["closing"] == -more["opening"] and so_far["closing"] * so_far["value"] > 0:
            so_far["peaks"] += 1
            peak = peaks[used]
            peak["rank"], peak["height"] = so_far["rank"], abs(so_far["value"])
            peak["level"], peak["group"] = plan.min_level + level, so_far["group"]
            used += 1
        so_far["peaks"] += more["peaks"]
        so_far["closing"], so_far["rank"] = more["closing"], more["rank"] + rank
        so_far["value"], so_far["group"] = more["value"], more["group"]
    for peak in stretch.peaks:
        peaks[used] = peak
        peaks[used]["rank"] += rank
        used += 1
    return used


@step
def _chromosome(
    scan: Scan, seams: Scan, row: Array, sample: int, c: int, first: int, stop: int, plan: Plan
) -> tuple[Array, Array, Array, int]:
    """Chromosome c's trends, peaks, parts and size, from stretches `first` to `stop` and seams."""
    trends = zeros(scan.trends.shape[2], TREND)
    n_peaks = n_parts = 0
    for spans in (scan.spans[sample, first:stop], seams.spans[sample, first + c : stop + c + 1]):
        for span in spans:
            n_peaks += span[PEAKS, 1] - span[PEAKS, 0] + len(trends)
            n_parts += span[PARTS, 1] - span[PARTS, 0]
    peaks, parts = empty(n_peaks, PEAK), empty(n_parts, PART)
    n_peaks = n_parts = rank = 0
    for turn in range(2 * first, 2 * stop + 1):
        is_seam = turn % 2 == 0
        stretch = (
            unpack(seams, sample, turn // 2 + c) if is_seam else unpack(scan, sample, turn // 2)
        )
        n_peaks = _follow(trends, stretch, rank, plan, peaks, n_peaks)
        parts, n_parts = extended(parts, n_parts, stretch.parts)
        for part in parts[n_parts - len(stretch.parts) : n_parts]:
            rank += part["probes"]
            if is_seam:
                part["first"] = row[part["first"]]["index"]
                part["last"] = row[part["last"]]["index"]
    return trends, peaks[:n_peaks], parts[:n_parts], rank


@kernel
def reduce_segments(
    scan: Scan, seams: Scan, seam_rows: Array, chromosomes: Array, sigmas: Array, plan: Plan
) -> Array:
    segments, used = empty(0, SEGMENT), 0
    for sample in range(len(sigmas)):
        for c in range(len(chromosomes) - 1):
            trends, peaks, parts, probes = _chromosome(
                scan, seams, seam_rows[sample], sample, c, chromosomes[c], chromosomes[c + 1], plan
            )
            ranks = breakpoints(peaks, trends, probes, sigmas[sample], plan)
            joined = join_parts(parts, ranks, sample, sigmas[sample, QUIET])
            segments, used = extended(segments, used, joined)
    return segments[:used].copy()
