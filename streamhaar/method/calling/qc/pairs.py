"""Whether a sample and its normal are what they are said to be."""

import numpy as np

from streamhaar.method.records import Array

MATCHED, SWAPPED, STRANGERS = 0, 1, 2
FAULTS = {
    SWAPPED: "the tumour and its normal look swapped, since the normal's alleles are out of "
    "balance and the tumour's are not; name the true normal with --normal-sample",
    STRANGERS: "the tumour and its normal are not of one person, so the normal's depth is used and "
    "its genotypes are not; check the pairing",
}

HETEROZYGOUS = 0.22  # from the middle band: nearer to it than to a homozygous one, with a margin
_STRETCHES, _FEWEST = 40, 20  # of the genome, and of the sites in each
_NEW, _LOST = 0.25, 0.15  # of near neighbours that are of unlike kinds; one person's are under 0.1
_FAINTEST = 0.008  # how far the bands of a normal wander by the assay alone


def fault_of(sample: Array, normal: Array) -> int:
    """Both are offsets from the middle band, at the autosomes' sites in order.

    A tumour differs from its normal in stretches. Two people differ everywhere.
    """
    even, normal_even = np.abs(sample) < HETEROZYGOUS, np.abs(normal) < HETEROZYGOUS
    if (count := min(_STRETCHES, int((even | normal_even).sum()) // _FEWEST)) < 4:
        return MATCHED
    # About half of two people's sites differ. Some files list only the normal's heterozygous ones.
    is_new = (np.abs(normal) > 2 * HETEROZYGOUS) & (np.abs(sample - normal) > 0.5 - HETEROZYGOUS)
    kept = np.abs(sample[normal_even])
    among = is_new | normal_even
    is_lost = _mixing(kept > 0.5 - HETEROZYGOUS, kept < HETEROZYGOUS / 2) > _LOST
    if is_lost or _mixing(is_new[among], normal_even[among]) > _NEW:
        return STRANGERS

    def wander(offsets: Array) -> float:
        away = np.abs(offsets[even | normal_even])
        chance = np.diff(away).var() / 2 * count / len(away)
        means = np.array([stretch.mean() for stretch in np.array_split(away, count)])
        return float(np.sqrt(max(means.var() - 2 * chance, 0)))

    return SWAPPED if wander(normal) > max(2 * wander(sample), _FAINTEST) else MATCHED


def inward_of(sample: Array, normal: Array) -> float:
    """Where the normal has only the variant, which is known to differ between people."""
    alike = normal > 2 * HETEROZYGOUS
    moved = np.minimum(normal, 0.5) - np.minimum(sample, 0.5)
    return float(
        moved[alike].sum() / max(alike.sum(), (np.abs(normal) < HETEROZYGOUS).sum() / 4, 50)
    )


def _mixing(one: Array, other: Array) -> float:
    """Next neighbours are too often inherited together to be compared."""
    return float((one[3:] & other[:-3] | other[3:] & one[:-3]).sum() / max(len(one), 4 * _FEWEST))
