"""The bins in which one lost copy could not be told from noise."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamhaar.method.calling.germline.model import bin_variances, most_variance
from streamhaar.method.records import Array
from streamhaar.stages.segment.whole_samples import has_bin_variances
from streamhaar_storage.lazy import take
from streamhaar_storage.model.cohort import Cohort

_STRETCH = 1 << 15  # probes: enough to tell their variance within 1.5%


class Sight(NamedTuple):
    """What judging some probes takes, besides a sample's values."""

    probe: Array
    is_bin: Array  # a SNP site that was joined to bins never had a ratio
    is_sexed: Array
    knows_noise: bool

    def within(self, some: Array, first: int) -> "Sight":
        """For some of its probes, in a stretch that begins at `first`."""
        flags = self.is_bin[some], self.is_sexed[some]
        return Sight(self.probe[some] - first, *flags, self.knows_noise)

    def blind(self, log2: Array, weight: Array, valid: Array, is_male: bool) -> Array:
        variance = np.full(len(log2), np.inf)
        variance[valid] = bin_variances(log2[valid], weight[valid], self.knows_noise)
        most = np.where(self.is_sexed & is_male, most_variance(1), most_variance(2))
        return np.asarray((variance[self.probe] > most) & (self.is_bin | valid[self.probe]))


def stretches_of(probes: int) -> list[tuple[int, int]]:
    """A bin is judged by its own stretch's noise, so that one gene needs no whole sample."""
    return list(pairwise([*range(0, max(probes - _STRETCH + 1, 1), _STRETCH), probes]))


def sight_of(cohort: Cohort, probe: Array) -> Sight:
    probes, is_bin = cohort.probes, np.ones(len(probe), bool)
    if probes.end is not None and "baf" in cohort.tracks:
        is_bin = take(probes.end, probe) > take(probes.position, probe)
    is_sexed = np.isin(probes.standard_names, ["X", "Y"])[probes.chromosome_of(probe)]
    return Sight(probe, is_bin, is_sexed, has_bin_variances(cohort))
