"""HaarSeg's reduce stage: from the scan's tables to noise estimates and segments.

The scan summarises each *stretch* (the portion of one chromosome in one block) on its own.
`reduce_noise` combines all of a sample's stretches into its noise estimate. `reduce_segments` joins
each chromosome's stretches, and the *seams* between them, and then selects the breakpoints.
`haar.records` describes the tables.
"""

import numpy as np

from streamhaar.method.haar.kernels.means import join_parts
from streamhaar.method.haar.kernels.noise import find_sigmas, tally_differences
from streamhaar.method.haar.kernels.scan import unpack_stretch
from streamhaar.method.haar.kernels.selection import select_breakpoints
from streamhaar.method.haar.kernels.window import new_window
from streamhaar.method.haar.records import (
    DIFFERENCE,
    DIFFERENCES,
    PART,
    PARTS,
    PEAK,
    PEAKS,
    START,
    STOP,
    SUBBAND_STATE,
    BracketArray,
    EdgeArray,
    PartArray,
    PeakArray,
    ScanPlan,
    ScanTables,
    StretchTables,
    SubbandStateArray,
)
from streamhaar.method.jit.arrays import append_rows, empty, ensure_capacity, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar.method.records import NOISY, QUIET, SEGMENT, SegmentArray
from streamhaar_storage.array_types import FloatArray, IntArray


@kernel
def reduce_noise(
    tables: ScanTables, brackets: BracketArray, plan: ScanPlan
) -> tuple[FloatArray, bool]:
    """Estimate each sample's noise from the scan of all its stretches.

    Returns:
        The noise as (sample, group), which is NaN for a sample with no valid probe, and whether
        every bracket held its median. If one did not, the noise estimates must not be used.
    """
    n_samples, n_stretches = tables.sizes.shape
    sigmas = empty((n_samples, 2), np.float64)
    window = new_window(plan)
    kept = empty(0, DIFFERENCE)
    for sample in range(n_samples):
        tallies = tables.tallies[sample].copy()
        bracket = brackets[sample]
        sigmas[sample, QUIET] = sigmas[sample, NOISY] = np.nan
        n_kept = 0
        has_previous = False
        for stretch in range(n_stretches):
            edges = unpack_stretch(tables, sample, stretch).edges
            if not len(edges):
                continue
            span = tables.spans[sample, stretch, DIFFERENCES]
            kept, n_kept = append_rows(kept, n_kept, tables.differences[span[START] : span[STOP]])
            kept = ensure_capacity(kept, n_kept, 1)

            # The scan could not see the difference between the previous stretch's last probe and
            # this one's first. Tally it now, with the two at positions 0 and 1 of the window. A
            # sample's first probe is compared with its own mirror image.
            for position in range(1 if has_previous else 0, 2):
                window.value[position] = edges[0]["value"]
                if plan.has_intensity:
                    window.intensity[position] = edges[0]["intensity"]
            n_kept = tally_differences(window, 1, 2, plan, bracket, tallies, kept, n_kept, n_kept)
            window.value[0] = edges[-1]["value"]
            if plan.has_intensity:
                window.intensity[0] = edges[-1]["intensity"]
            has_previous = True
        if not find_sigmas(tallies, kept[:n_kept], bracket, plan, sigmas[sample]):
            return sigmas, False
    return sigmas, True


@kernel
def reduce_segments(
    tables: ScanTables,
    seams: ScanTables,
    seam_probes: EdgeArray,
    chromosome_stretches: IntArray,
    sigmas: FloatArray,
    plan: ScanPlan,
) -> SegmentArray:
    """Return the segments of every sample and chromosome.

    Args:
        tables: The scan of the stretches.
        seams: The scan of `seam_probes`.
        seam_probes: The probes of the seams as (sample, position), from `scan.build_seams`.
        chromosome_stretches: Each chromosome's first stretch, and then the number of stretches.
        sigmas: The noise as (sample, group), from `reduce_noise`.
        plan: The plan of the scan.
    """
    segments = empty(0, SEGMENT)
    n_segments = 0
    for sample in range(len(sigmas)):
        for chromosome in range(len(chromosome_stretches) - 1):
            first = chromosome_stretches[chromosome]
            stop = chromosome_stretches[chromosome + 1]
            states, peaks, parts, probes = _assemble_chromosome(
                tables, seams, seam_probes[sample], sample, chromosome, first, stop, plan
            )
            breakpoints = select_breakpoints(peaks, states, probes, sigmas[sample], plan)
            joined = join_parts(parts, breakpoints, sample, sigmas[sample, QUIET])
            segments, n_segments = append_rows(segments, n_segments, joined)
    return segments[:n_segments].copy()


@kernel_helper
def _assemble_chromosome(
    tables: ScanTables,
    seams: ScanTables,
    seam_probes: EdgeArray,
    sample: int,
    chromosome: int,
    first: int,
    stop: int,
    plan: ScanPlan,
) -> tuple[SubbandStateArray, PeakArray, PartArray, int]:
    """Join one sample's stretches `first:stop`, which make up one chromosome, and their seams.

    Returns the chromosome's subband states, peaks, parts, and number of valid probes.
    """
    states = zeros(tables.states.shape[2], SUBBAND_STATE)
    stretch_spans = tables.spans[sample, first:stop]
    seam_spans = seams.spans[sample, first + chromosome : stop + chromosome + 1]
    max_peaks = total_parts = 0
    for spans in (stretch_spans, seam_spans):
        for span in spans:
            # Each join can reveal one more peak at each level.
            max_peaks += span[PEAKS, STOP] - span[PEAKS, START] + len(states)
            total_parts += span[PARTS, STOP] - span[PARTS, START]
    peaks = empty(max_peaks, PEAK)
    parts = empty(total_parts, PART)

    # Seams and stretches alternate, beginning and ending with a seam.
    n_peaks = n_parts = rank = 0
    for turn in range(2 * first, 2 * stop + 1):
        is_seam = turn % 2 == 0
        if is_seam:
            stretch = unpack_stretch(seams, sample, turn // 2 + chromosome)
        else:
            stretch = unpack_stretch(tables, sample, turn // 2)
        n_peaks = _append_peaks(states, stretch, rank, plan, peaks, n_peaks)
        parts, n_parts = append_rows(parts, n_parts, stretch.parts)
        for part in parts[n_parts - len(stretch.parts) : n_parts]:
            rank += part["probes"]
            if is_seam:  # Convert positions among the seams' probes to probe indices.
                part["first"] = seam_probes[part["first"]]["index"]
                part["last"] = seam_probes[part["last"]]["index"]
    return states, peaks[:n_peaks], parts[:n_parts], rank


@inline_helper
def _append_peaks(
    states: SubbandStateArray,
    stretch: StretchTables,
    rank: int,
    plan: ScanPlan,
    peaks: PeakArray,
    n_peaks: int,
) -> int:
    """Extend a chromosome's `states` and `peaks` by a stretch or seam that starts at `rank`.

    Returns the new number of rows of `peaks` in use.
    """
    for level_index in range(len(states)):
        state = states[level_index]
        following = stretch.states[level_index]
        if not following["first_direction"]:
            continue  # The subband is constant throughout this stretch.
        # The run of equal values that was left open is a peak if the subband now turns back, and
        # the run is a positive maximum or a negative minimum.
        turns_back = state["last_direction"] == -following["first_direction"]
        if turns_back and state["last_direction"] * state["value"] > 0:
            state["peaks"] += 1
            peak = peaks[n_peaks]
            peak["rank"] = state["rank"]
            peak["height"] = abs(state["value"])
            peak["level"] = plan.min_level + level_index
            peak["group"] = state["group"]
            n_peaks += 1
        state["peaks"] += following["peaks"]
        state["last_direction"] = following["last_direction"]
        state["rank"] = following["rank"] + rank
        state["value"] = following["value"]
        state["group"] = following["group"]
    for peak in stretch.peaks:
        peaks[n_peaks] = peak
        peaks[n_peaks]["rank"] += rank
        n_peaks += 1
    return n_peaks
