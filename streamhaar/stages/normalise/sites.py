"""Telling a cohort's SNP sites from its bins, so that normalising sees the bins alone."""

from dataclasses import replace

import numpy as np

from streamhaar.execution.layout import whole_sample_layout
from streamhaar.execution.work import Work, run
from streamhaar.method.records import Array
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.genome.builds import GENOME
from streamhaar_storage.model.probe_variables import ProbeValues
from streamhaar_storage.model.probes import ChromosomeRuns, checked_probes
from streamhaar_storage.model.rearranged import Rearranged
from streamhaar_storage.model.tracks import PROBE_VARIABLES, Track


def without_sites(cohort: Cohort, signal: str) -> tuple[Cohort, Array]:
    """The signal alone, on the probes that are kept, and their numbers.

    A site is a single base at which no sample has the signal.
    """
    bare, probes = cohort.only([signal]), cohort.probes
    if "baf" not in cohort.tracks:
        return bare, np.arange(len(probes))
    position, rows = np.asarray(probes.position[:]), np.arange(len(cohort.samples))
    end = position if probes.end is None else np.asarray(probes.end[:])
    if not (is_bin := end > position).all():
        layout = whole_sample_layout(bare, shared_out=True)
        for measured in run(Work(_measured), bare, layout, rows, "Finding the bins"):
            is_bin |= measured
    if is_bin.all() or not is_bin.any():
        return bare, np.arange(len(probes))
    kept = np.flatnonzero(is_bin)
    bounds = np.searchsorted(kept, probes.bounds)
    chrom = ChromosomeRuns(probes.names[np.diff(bounds) > 0], np.unique(bounds), len(kept))
    ends, track = None if probes.end is None else end[kept], bare.tracks[signal]
    if isinstance(track.data, np.ndarray) or bare.comes_from_tasks:
        data = track.data[(slice(None),) * track.dims.index("probe") + (kept,)]
        track = replace(track, data=data)
    else:
        track = Track(Rearranged(track, rows, kept), chunks=track.chunks)
    return replace(
        bare,
        probes=checked_probes(
            chrom, position[kept], ends, "the cohort", probes.genome_attrs.get(GENOME)
        ),
        tracks={signal: track},
        probe_variables={
            name: ProbeValues(values[:][kept], PROBE_VARIABLES[name])
            for name, values in cohort.probe_variables.items()
        },
    ), kept


def _measured(tracks: dict[str, Array], _: Array) -> Array:
    return np.asarray(np.isfinite(next(iter(tracks.values()))).any(0))
