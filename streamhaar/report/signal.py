"""The probes behind a few samples' segments. Only this part reads the input."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from streamhaar.analysis.diagnostics import informative_sites
from streamhaar.analysis.genome_axis import GenomeAxis
from streamhaar.analysis.selection import Selection
from streamhaar.execution.layout import ChromosomeGroup, whole_sample_layout
from streamhaar.execution.work import CohortWork, run_work
from streamhaar.method.records import Array
from streamhaar.method.signal import signal_from_tracks, valid_probes
from streamhaar.report.packing import as_bytes, grouped, page_numbers
from streamhaar.report.summary import has_signal
from streamhaar.stages.source_cohort import (
    CohortLike,
    find_sample_rows,
    find_source_cohort,
    verify_checksums,
)
from streamhaar_storage.errors import InputError
from streamhaar_storage.model.cohort import Cohort

MOST_WITH_PROBES = 50
_MOST_READ, _FEWEST_WITH_PROBES = 20_000_000, 4  # values; reading is what takes the time
_MOST_MARKS, _MOST_IN_ONE = 400_000, 50_000  # in the page, and in one profile
_LOG2_UNIT, _BAF_UNIT = 0.04, 0.008  # what a byte counts in


def probe_drawings(
    shown: Selection, genome: GenomeAxis, ranked: Array, given: CohortLike | None, notes: list[str]
) -> dict[str, Any] | None:
    """Probes are drawn in groups of neighbours, at `places` that all samples share."""
    if not has_signal(shown):
        notes.append("Probes are not drawn, because these segments came without them.")
        return None
    places = genome.places()
    if not len(places):
        return None
    chosen = ranked[: min(MOST_WITH_PROBES, max(_MOST_READ // len(places), _FEWEST_WITH_PROBES))]
    first = grouped(genome, np.arange(len(places)), min(_MOST_MARKS // len(chosen), _MOST_IN_ONE))
    sizes = np.diff(first, append=len(places))
    listed = page_numbers(genome)[genome.probes.chromosome_of(genome.window.start + first)] >= 0
    try:
        cohort = find_source_cohort(shown.source, given)
        drawings = _drawn_by_workers(shown, cohort, chosen, genome.window, first, listed)
    except InputError:
        if given is not None:
            raise
        notes.append(
            "Probes are not drawn, because the input has moved or changed. Give it with --cohort."
        )
        return None
    if sizes.max() > 1:
        notes.append(
            f"Each grey mark in a profile is one of up to {sizes.max():,} probes in a row. "
            "Zoomed in, a pale line gives their range."
        )
    if len(chosen) < len(ranked):
        notes.append(
            f"Only {len(chosen)} samples have their probes drawn: those in doubt, then outliers."
        )
    return {
        "gaps": np.diff(places[first + sizes // 2][listed], prepend=0).tolist(),
        "units": {"log2": _LOG2_UNIT, "low": _LOG2_UNIT, "high": _LOG2_UNIT, "baf": _BAF_UNIT},
        "samples": drawings,
    }


def _drawn_by_workers(
    shown: Selection, cohort: Cohort, chosen: Array, window: slice, first: Array, listed: Array
) -> dict[int, dict[str, str]]:
    """Neighbours are read together, so no chunk is fetched twice."""
    rows = find_sample_rows(cohort, shown.names[chosen])
    rising, rows = chosen[np.argsort(rows)], np.sort(rows)
    names, recorded = shown.names[rising], shown.finished.samples["checksum"][shown.rows[rising]]
    is_whole = window.stop - window.start == len(cohort.probes)
    work = CohortWork(
        partial(_drawings, first=first, listed=listed),
        beside=lambda some: (names[some], recorded[some] if is_whole else None),
    )
    scope = ChromosomeGroup(cohort.probes.bounds, [window.start, window.stop])
    layout = replace(whole_sample_layout(cohort), scopes=[scope])
    blocks = run_work(work, cohort, layout, rows, "Drawing probes")
    drawn = dict(zip(rising, chain(*blocks), strict=True))
    return {int(number): drawn[number] for number in chosen}


def _drawings(
    tracks: dict[str, Array],
    bounds: Array,
    names: Array,
    recorded: Array | None,
    first: Array,
    listed: Array,
) -> list[dict[str, str]]:
    if recorded is not None:
        verify_checksums(tracks, names, recorded)
    return [
        _drawing(
            {name: values[[n % len(values)]] for name, values in tracks.items()}, first, listed
        )
        for n in range(len(names))
    ]


def _drawing(tracks: dict[str, Array], first: Array, listed: Array) -> dict[str, str]:
    signal = signal_from_tracks(tracks)
    values = np.where(valid_probes(signal, slice(None))[0], signal.log2[0], np.nan)
    marks = {"log2": _one_each(values, first, np.flatnonzero(np.isfinite(values)))}
    if len(first) < len(values):
        marks |= {"low": np.fmin.reduceat(values, first), "high": np.fmax.reduceat(values, first)}
    drawing = {name: as_bytes(heights[listed], _LOG2_UNIT) for name, heights in marks.items()}
    if "baf" in tracks:
        baf = _one_each(np.ravel(tracks["baf"]), first, *informative_sites(tracks))
        drawing["baf"] = as_bytes(baf[listed], _BAF_UNIT)
    return drawing


def _one_each(values: Array, first: Array, *choices: Array) -> Array:
    """A value of each group, from the last of these sets of probes that has one there."""
    chosen = np.full(len(first), np.nan)
    for probes in choices:
        chosen[np.searchsorted(first, probes, "right") - 1] = values[probes]
    return chosen
