"""Germline samples' exons, with the normals' range."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_cdt

from streamhaar.analysis.diagnostics import MAX_EXONS_DRAWN, ExonCopies, exon_copies, has_exons
from streamhaar.analysis.genome_axis import GenomeAxis
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar.report.packing import as_bytes, page_numbers
from streamhaar.stages.source_cohort import CohortLike, find_source_cohort
from streamhaar_storage.errors import InputError

_MOST_SAMPLES, _FEWEST_SAMPLES, _MOST_READ = 200, 4, 20_000_000
_MOST_BINS = 200_000  # in the page
_UNIT = 0.05  # copies that a byte counts in


def exon_drawings(
    shown: Selection, genome: GenomeAxis, given: CohortLike | None, notes: list[str]
) -> dict[str, Any] | None:
    if not has_exons(shown) or not len(places := genome.places()):
        return None
    has_calls = [shown.is_called and rows["call"].any() for rows, _ in shown.each_sample()]
    most = np.clip(_MOST_READ // len(genome.probes), _FEWEST_SAMPLES, _MOST_SAMPLES)
    chosen = np.argsort(~np.array(has_calls), kind="stable")[:most]
    window = np.arange(genome.window.start, genome.window.stop)
    listed = page_numbers(genome)[genome.probes.chromosome_of(window)] >= 0
    bins, places, room = window[listed], places[listed], _MOST_BINS // len(chosen)
    try:
        cohort = find_source_cohort(shown.source, given)
        drawings = {
            int(n): _drawing(exon_copies(shown, n, cohort), bins, places, room) for n in chosen
        }
    except InputError:  # the note on probes gives the reason
        return None
    if len(bins) > room:
        notes.append(f"Of each sample's exons, only the {room:,} nearest to its calls are drawn.")
    if len(chosen) < len(shown.rows):
        notes.append(f"Only {len(chosen)} samples have their exons drawn: those with calls first.")
    return {"unit": _UNIT, "most": MAX_EXONS_DRAWN, "samples": drawings}


def _drawing(exons: ExonCopies, bins: Array, places: Array, room: int) -> dict[str, Any]:
    kept = np.arange(len(bins))
    if len(bins) > room:
        distance = distance_transform_cdt(exons.call[bins] == 0)  # -1 if there is no call
        kept = np.sort(np.argsort(distance, kind="stable")[: room * (distance[0] >= 0)])
    return {"gaps": np.diff(places[kept], prepend=0).tolist()} | {
        name: as_bytes(values[bins[kept]].astype(float), _UNIT if values.dtype.kind == "f" else 1)
        for name, values in exons._asdict().items()
    }
