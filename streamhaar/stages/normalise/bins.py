"""A cohort's bins as normalising sees them, and their places among a panel's."""

import numpy as np
import pandas as pd

from streamhaar.method.islands import find_islands
from streamhaar.method.normalise.records import Bins
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.ingest.lining_up import match, stored_places
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.probes import Probes

_FACTS = ("gc", "mappability", "repeats")
_MOST_STRATA = 32


def bins_of(cohort: Cohort, is_depth: bool) -> Bins:
    probes, variables = cohort.probes, cohort.probe_variables
    position = np.asarray(probes.position[:], np.int64)
    end = position if probes.end is None else np.asarray(probes.end[:], np.int64)
    labels = variables["stratum"][:] if "stratum" in variables else np.zeros(len(probes))
    stratum, names = pd.factorize(labels)
    if len(names) > _MOST_STRATA:
        raise InputError(
            f"stratum has {len(names):,} labels; give it a few, such as target and antitarget"
        )
    facts = {name: variables[name][:] for name in _FACTS if name in variables}
    for name, values in facts.items():
        if (values > 1.001).any():
            raise InputError(f"{name} reaches {np.nanmax(values):g}; give it as a fraction of 1")
        facts[name] = np.where(values >= 0, values, np.nan)  # -1 is a common code for unknown
    facts = {name: values for name, values in facts.items() if np.isfinite(values).any()}
    chrom = np.repeat(np.arange(len(probes.names)), np.diff(probes.bounds))
    x, y = (chrom == probes.sex_chromosomes.get(name, -1) for name in "XY")
    length = (end - position + 1).clip(1, 2**31 - 1).astype(np.int32)
    shared = x & probes.in_shared_regions("X", (position + end) // 2)
    islands = find_islands(position, end, probes.bounds)
    stratum = stratum.astype(np.int8)
    return Bins(probes.bounds, length, stratum, x, y, shared, facts, is_depth, islands)


def overhanging(probes: Probes, bins: Bins) -> Array:
    """A WIG's last bins have the full width, but only a part of its reads."""
    lengths = probes.genome.lengths if probes.genome else {}
    limits = [lengths.get(name, np.inf) for name in probes.standard_names]
    ends = np.asarray(probes.position[:], np.int64) + bins.length - 1
    return np.asarray(ends > np.repeat(limits, np.diff(probes.bounds)))


def columns_of(panel: Probes, cohort: Probes) -> Array:
    """Each of the panel's bins' number in the cohort, or -1."""
    if panel == cohort:
        return np.arange(len(panel))
    columns = np.full(len(panel), -1)
    for number, theirs in enumerate(cohort.numbers_of(panel.names)):
        if theirs >= 0:
            both = stored_places(cohort, theirs), stored_places(panel, number)
            if panel.end is None or cohort.end is None:
                both = (
                    both[0]._replace(end=both[0].position),
                    both[1]._replace(end=both[1].position),
                )
            found = match(*both)
            span = slice(*panel.bounds[number : number + 2])
            columns[span] = np.where(found < 0, -1, found + cohort.bounds[theirs])
    shared = int((columns >= 0).sum())
    if 2 * shared < min(len(panel), len(cohort)):
        raise InputError(
            f"the samples have {len(cohort):,} bins and the normals {len(panel):,}, of which "
            f"{shared:,} are the same; count reads in the same bins, on the same genome build"
        )
    if shared < max(len(panel), len(cohort)):
        warn(
            f"the bins differ: {len(cohort) - shared:,} of the samples' are not in the normals, "
            f"and are masked; {len(panel) - shared:,} of the normals' are not in the samples"
        )
    return columns
