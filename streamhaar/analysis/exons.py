"""A sample's exons, as a laboratory checks a call: each against the range of a normal one."""

from typing import NamedTuple

import numpy as np

from streamhaar.analysis.selection import Selection
from streamhaar.method.calling.germline.model import (
    bin_variances,
    most_variance,
    rooted,
    usual_copies,
)
from streamhaar.method.records import Array
from streamhaar.method.signal import signal_of, valid_probes
from streamhaar.stages.source_cohort import find_sample_rows, read_sample
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.segments import sample_sexes

MOST_EXONS = 200  # side by side
_SIGMAS = 1.96


class Exons(NamedTuple):
    """In copies. Where nothing was measured, they are NaN."""

    seen: Array
    low: Array  # 95% of unchanged bins lie from here to `high`
    high: Array
    blind: Array
    call: Array


def has_exons(selection: Selection) -> bool:
    method = selection.source.provenance.get("settings", {}).get("method")
    return bool(method == "germline") and not selection.is_imported


def exons_of(selection: Selection, number: int, cohort: Cohort) -> Exons:
    """Every bin of the selection's sample of this `number`, since its noise is learnt from all."""
    probes, rows, source = cohort.probes, selection.rows[[number]], selection.finished
    row, checksum = (
        find_sample_rows(cohort, source.names[rows])[0],
        source.samples["checksum"][rows[0]],
    )
    signal = signal_of(read_sample(cohort, row, slice(0, len(probes)), checksum))
    valid, log2 = valid_probes(signal, slice(None))[0], signal.log2[0]
    variance = np.full(len(log2), np.nan)
    variance[valid] = bin_variances(log2[valid], signal.weight[0, valid], True)

    sexed = {"male": {"X": 1, "Y": 1}, "female": {"Y": 0}}.get(
        sample_sexes(source.facts, rows)[0], {}
    )
    if not sexed and (x := probes.sex_chromosomes.get("X")) is not None:
        on_x = np.flatnonzero(valid[slice(*probes.bounds[x : x + 2])]) + probes.bounds[x]
        sexed = {"X": usual_copies(log2[on_x], 1 / variance[on_x])[0]} if len(on_x) else {}
    usual = np.repeat(
        [sexed.get(name, 2) for name in probes.standard_names], np.diff(probes.bounds)
    )
    reach = _SIGMAS * np.sqrt(variance) / rooted(0.0)
    low, high = (2 * np.maximum(np.sqrt(usual / 2) + way * reach, 0) ** 2 for way in (-1, 1))
    blind = ~(variance <= np.where(usual == 2, most_variance(2), most_variance(1)))

    call = np.zeros(len(log2), np.int8)
    for block in source.blocks(rows) if selection.is_called else ():
        for segment in block.segments[block.segments["call"] != 0]:
            call[segment["first"] : segment["stop"]] = segment["call"]
    return Exons(np.where(valid, 2 * np.exp2(log2.clip(max=20)), np.nan), low, high, blind, call)
