"""The mean of each gene's own probes, which takes the signal."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamhaar.analysis.blindness import Sight, sight_of, stretches_of
from streamhaar.analysis.gene_probes import Genes
from streamhaar.analysis.selection import Selection
from streamhaar.execution.layout import whole_sample_layout
from streamhaar.execution.sources import ComputedSegments
from streamhaar.execution.work import task
from streamhaar.method.records import Array
from streamhaar.method.signal import signal_of, valid_probes
from streamhaar.stages.checksums import sample_stamps
from streamhaar.stages.source_cohort import (
    CohortLike,
    find_sample_rows,
    find_source_cohort,
    verify_checksums,
)
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.model.blocks import UnloadedTracks, cohort_blocks, load_blocks
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.segments import EVIDENCE, sample_sexes
from streamhaar_storage.stores.worker_access import check_readable

OWN = np.dtype([("probes", "i4"), ("mean", "f8"), ("blind", "i4")])


class _Stretch(NamedTuple):
    """Probes whose noise is judged together, and those of them that genes have."""

    span: slice
    listed: Array  # their places in `Genes.probe`
    sight: Sight


def own_means(
    selection: Selection, genes: Genes, given: CohortLike | None
) -> Callable[[slice, Any], list[Any]] | None:
    """For `Table.more`: tasks that give `OWN` by sample and gene. None without the signal."""
    source, names = selection.source, selection.names
    if selection.is_imported and given is None:
        return None
    try:
        cohort = find_source_cohort(source, given)
        places = find_sample_rows(cohort, names)
    except InputError as error:
        if given is not None:
            raise
        warn(f"genes have their segments' values, but no mean of their own: {error}")
        return None
    check_readable(cohort)
    layout, whole = whole_sample_layout(cohort), [(0, len(cohort.probes))]
    # The germline method judged each bin by the whole sample's noise, and so must `blind`.
    method = source.provenance["settings"].get("method")
    is_germline = method == "germline" or EVIDENCE in selection.call_columns
    stretches = _stretches(
        cohort, genes, whole if is_germline else stretches_of(len(cohort.probes))
    )
    windows, is_vouched = _windows(stretches, cohort.chunks["probe"]), np.zeros(len(names), bool)
    if windows and 2 * sum(stop - first for first, stop in windows) <= len(cohort.probes):
        is_vouched = _vouched(selection, cohort, places)
    is_male = sample_sexes(source.facts, selection.rows) == "male"
    average = task(partial, _means, stretches=stretches, sizes=genes.sizes)

    def tasks(span: slice, recorded: Any) -> list[Any]:
        made, done = [], 0
        for rows in layout.blocks(places[span]):
            within, done = slice(done, done + len(rows)), done + len(rows)
            is_partial = is_vouched[span][within].all()
            spans = windows if is_partial else whole
            reads = [
                (first, cohort_blocks(cohort, rows, [first, stop])[0]) for first, stop in spans
            ]
            about = {"names": names[span][within], "is_male": is_male[span][within]}
            checked = None if is_partial else recorded
            made.append(task(_checked, average, reads, checked, within=within, **about))
        return made

    return tasks


def _stretches(cohort: Cohort, genes: Genes, spans: list[tuple[int, int]]) -> list[_Stretch]:
    sight, order = sight_of(cohort, genes.probe), np.argsort(genes.probe, kind="stable")
    cuts = genes.probe[order].searchsorted([0, *(stop for _, stop in spans)])
    return [
        _Stretch(slice(*span), order[low:high], sight.within(order[low:high], span[0]))
        for span, (low, high) in zip(spans, pairwise(cuts), strict=True)
        if high > low
    ]


def _windows(stretches: list[_Stretch], chunk: int) -> list[tuple[int, int]]:
    """What to read. Stretches that share a chunk are read together."""
    windows: list[tuple[int, int]] = []
    for span, *_ in stretches:
        is_near = windows and (windows[-1][1] - 1) // chunk == span.start // chunk
        windows.append((windows.pop()[0] if is_near else span.start, span.stop))
    return windows


def _vouched(selection: Selection, cohort: Cohort, places: Array) -> Array:
    """Which samples are known to be as they were segmented, with no need to read them whole."""
    if not isinstance(source := selection.source, ComputedSegments):
        return np.full(len(places), cohort is source.cohort)
    stamps = sample_stamps(cohort)[places]
    return np.asarray((stamps != 0) & (stamps == source.samples["stamp"][selection.rows]))


def _checked(
    average: Callable[..., Array],
    reads: list[tuple[int, UnloadedTracks]],
    recorded: Array | None,
    within: slice,
    names: Array,
    is_male: Array,
) -> Array:
    windows = {first: load_blocks(some) for first, some in reads}
    if recorded is not None:
        verify_checksums(windows[0], names, recorded["checksum"][within])
    return average(windows, is_male)


def _means(
    windows: dict[int, dict[str, Array]], is_male: Array, stretches: list[_Stretch], sizes: Array
) -> Array:
    """`windows` has tracks, by their first probe."""
    signals = {first: signal_of(tracks) for first, tracks in windows.items()}
    valid = {first: valid_probes(signal, slice(None)) for first, signal in signals.items()}
    origins = [max(at for at in windows if at <= stretch.span.start) for stretch in stretches]
    probed, own = np.flatnonzero(sizes), np.zeros((len(is_male), len(sizes)), OWN)
    own["mean"], starts = np.nan, (sizes.cumsum() - sizes)[probed]
    (weights, values), (used, blind) = np.empty((2, sizes.sum())), np.empty((2, sizes.sum()), bool)
    for sample, row in enumerate(own):
        for (span, listed, sight), at in zip(stretches, origins, strict=True):
            signal, here = signals[at], (sample, slice(span.start - at, span.stop - at))
            weight = np.broadcast_to(signal.weight if signal.weight.size else 1, signal.log2.shape)
            log2, weight, is_valid = signal.log2[here], weight[here], valid[at][here]
            used[listed] = is_used = is_valid[sight.probe]
            weights[listed] = np.where(is_used, weight[sight.probe], 0)
            values[listed] = np.where(is_used, log2[sight.probe], 0)
            blind[listed] = sight.blind(log2, weight, is_valid, is_male[sample])
        row["probes"][probed] = np.add.reduceat(used, starts, dtype=np.int32)
        row["blind"][probed] = np.add.reduceat(blind, starts, dtype=np.int32)
        sums = np.add.reduceat(weights * values, starts)
        with np.errstate(invalid="ignore"):
            row["mean"][probed] = sums / np.add.reduceat(weights, starts)
    return own
