"""How often each chromosome arm is gained and lost."""

from typing import Any

import numpy as np
import pandas as pd

from streamhaar.analysis.bands import arms_on
from streamhaar.analysis.peaks import COLUMNS, SIGNS, Axis, axis_of, signs_of
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar.method.scores.arms import arm_shares, arm_states
from streamhaar_storage.stores.results import SegmentBlock


def arms(selection: Selection, cytobands: Any) -> pd.DataFrame:
    return selection.kept(_arms, None).copy() if cytobands is None else _arms(selection, cytobands)


def _arms(selection: Selection, cytobands: Any) -> pd.DataFrame:
    from scipy.stats import binom, false_discovery_control  # a second to load

    spans, probes = arms_on(selection, cytobands), selection.source.probes
    places = spans[["number", "start", "end"]].to_numpy()
    axis = None if selection.is_called else axis_of(selection)
    columns = (*COLUMNS, *selection.call_columns[:1])
    states = np.concatenate(list(selection.map(_states, columns, "Arms", axis=axis, arms=places)))
    judged = np.isfinite(states)
    table = spans.assign(chrom=probes.names[spans["number"]])[["arm", "chrom", "start", "end"]]
    table["samples"] = judged.sum(axis=0)
    kept = judged.any(axis=0)
    table, states = table[kept].reset_index(drop=True), states[:, kept]
    for call, sign in SIGNS.items():
        counts = (states == sign).sum(axis=0)
        # Samples differ in their rates, which makes the binomial's tail the heavier of the two.
        chances = binom.sf(counts - 1, table["samples"], counts.sum() / max(judged.sum(), 1))
        table[call], table[f"{call}_q"] = (
            counts / table["samples"],
            false_discovery_control(chances),
        )
    return table


def _states(block: SegmentBlock, axis: Axis | None, arms: Array) -> Array:
    signs, is_whole = signs_of(block.segments, axis), np.ones(len(block.samples), bool)
    return arm_states(arm_shares(block.segments, signs, arms, is_whole))
