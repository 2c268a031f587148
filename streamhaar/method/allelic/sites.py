"""The sites that may be heterozygous, as distances from the middle band."""

from typing import NamedTuple

import numpy as np

from streamhaar.method.calling.qc.pairs import HETEROZYGOUS, MATCHED, STRANGERS, fault_of, inward_of
from streamhaar.method.records import Array

_FEWEST_READS = 8
_MAPPING = 0.02  # how far a true heterozygote's share strays, however deep it is


class Sites(NamedTuple):
    probes: Array
    offset: Array  # from the middle band; the homozygous bands lie at 0.5 to each side
    reads: Array | None
    has_normal: bool
    edge: float  # the width of an array's homozygous bands
    fault: int  # of the pair
    inward: float  # how far the sample has left the edge, where its normal is homozygous

    @property
    def away(self) -> Array:
        return np.asarray(np.abs(self.offset))


def fewest_shown(reads: Array) -> Array:
    """Of the variant, for a site to count without a normal.

    Most sites of a pileup are the reference's in everyone, and their wrong reads would outnumber
    true LOH. That still shows among the sites that have mostly the variant.
    """
    return np.asarray(np.maximum(0.1 * reads, 2.5))


def sites_of(baf: Array, normal: Array | None, depths: Array | None, is_autosomal: Array) -> Sites:
    known, reads = (baf > -0.5) & (baf < 1.5), None
    if depths is not None and (depths[known] > 0).any():
        known, reads = known & (depths >= _FEWEST_READS) & (depths < np.inf), depths
    if normal is not None and 2 * np.isfinite(normal[known]).sum() > known.sum():
        known &= np.isfinite(normal)
    else:
        normal = None
        if reads is not None:
            known[known] = baf[known] * reads[known] >= fewest_shown(reads[known])
    probes = np.flatnonzero(known)
    own = baf if len(probes) == len(baf) else baf[probes]
    shown = own if normal is None else normal[probes]
    bands = _bands(some := shown[:: len(shown) // 20_000 + 1], is_counted=reads is not None)
    offset, beyond = _offsets(own, bands), np.abs(_offsets(some, bands)) - 0.5
    inner = -beyond[(beyond < 0) & (beyond > -HETEROZYGOUS)]  # the outer half may be clipped
    edge = float(np.median(inner) / 0.6745) if len(inner) and (beyond >= 0).mean() > 0.1 else 0.0
    fault, inward = MATCHED, 0.0
    if normal is not None:
        usual, used = _offsets(shown, bands), is_autosomal[probes]
        if (fault := fault_of(offset[used], usual[used])) == STRANGERS:
            return sites_of(baf, None, depths, is_autosomal)._replace(fault=fault)
        inward, is_het = inward_of(offset[used], usual[used]), np.abs(usual) < HETEROZYGOUS
        if reads is not None and is_het.any():  # a deep site that is uneven there has a paralogue
            sigmas = np.abs(usual) / np.sqrt(0.25 / reads[probes] + _MAPPING**2)
            is_het &= sigmas < 3 * max(np.median(sigmas[is_het]) / 0.6745, 1)
        probes, offset, usual = probes[is_het], offset[is_het], usual[is_het]
        # A probe's bias shows in the normal too, and fades toward the homozygous bands.
        bias = usual * (1 - 4 * offset**2).clip(0)
        share = (bias * offset).sum() / max((bias * usual).sum(), 1e-9)
        if len(bias) > 1 and 3 * offset.std() < share * usual.std() * len(bias) ** 0.5:
            offset -= min(share, 0.9) * bias
    counts = None if reads is None or not len(probes) else reads[probes]
    return Sites(probes, offset, counts, normal is not None, edge, fault, inward)


def _bands(baf: Array, is_counted: bool) -> tuple[float, float, float]:
    """Where this platform puts AA, AB and BB."""
    low, high = baf[baf < 0.25], baf[baf > 0.75]
    has_homozygotes = not is_counted and min(len(low), len(high)) > max(0.15 * len(baf), 50)
    aa, bb = (float(np.median(low)), float(np.median(high))) if has_homozygotes else (0.0, 1.0)
    middle = (aa + bb) / 2
    for _ in range(3):
        inner = baf[np.abs(baf - middle) < 0.25 * (bb - aa)]
        below, above = (inner < middle).sum(), (inner > middle).sum()
        if min(below, above) > max(0.15 * len(inner), 50):  # or else they are few, or folded
            middle = float(inner.mean())
    return aa, float(np.clip(middle, 0.42, 0.58)), bb


def _offsets(baf: Array, bands: tuple[float, float, float]) -> Array:
    from streamhaar.method.allelic.passes import centre  # numba loads on first use

    centre(offset := baf.astype(np.float64), *bands)
    return offset
