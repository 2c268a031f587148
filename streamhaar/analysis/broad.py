"""One sample's changes of whole chromosomes and arms, as a cytogeneticist would list them."""

import numpy as np

from streamhaar.analysis.bands import arms_on
from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array

_FEWEST_BASES = 0.25  # the share of an arm that must be seen, for it to be judged


def broad_changes(selection: Selection, segments: Array, loh: Array | None) -> dict[str, list[str]]:
    """Those of which most is gained, lost, or in LOH without a call. Arms need the build."""
    probes, calls = selection.source.probes, segments["call"]
    kinds = {"gained": calls > 0, "lost": calls < 0}
    if loh is not None:
        kinds["copy-neutral LOH"] = loh & (calls == 0)
    arms = _arms(selection)
    found: dict[str, list[str]] = {word: [] for word in kinds}
    for number in np.unique(segments["chrom"][np.any(list(kinds.values()), axis=0)]):
        if arms and number not in arms:
            continue
        on, name = np.flatnonzero(segments["chrom"] == number), str(probes.names[number])
        name = probes.standard_names[number] if name.isdigit() else name  # 23 is X
        starts, ends, seen = segments["start"][on], segments["end"][on], {}
        for arm, (start, end) in arms.get(number, {"": (starts.min(), ends.max())}).items():
            bases = ends.clip(start, end) - starts.clip(start, end)
            if bases.sum() > _FEWEST_BASES * (end - start):
                seen[arm] = bases
        for word, alike in kinds.items():
            changed = [arm for arm, bases in seen.items() if 2 * bases @ alike[on] > bases.sum()]
            found[word] += [name] if len(changed) > 1 else [name + arm for arm in changed]
    return {word: names for word, names in found.items() if names}


def _arms(selection: Selection) -> dict[int, dict[str, tuple[int, int]]]:
    arms: dict[int, dict[str, tuple[int, int]]] = {}
    if selection.source.probes.genome:
        for arm in arms_on(selection).itertuples():
            arms.setdefault(arm.number, {})[arm.arm[-1]] = arm.start, arm.end
    return arms
