"""Somatic calls, which would pass for inherited SNPs that have all lost an allele."""

import numpy as np

from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.formats.alleles.counts import FEWEST_READS
from streamhaar_storage.readers.text.files import TextFile

_ERRORS = 0.02  # of the reads: no variant
_MOST_BIASED = 0.44  # mapping favours the reference, but leaves the mean fraction above this
_SIGNIFICANT = 3  # standard errors, so nine sites at least


def somatic_alone(text: TextFile, evidence: str) -> Exception:
    return text.error(
        None,
        f"it holds somatic variants alone ({evidence}). Copies are told from inherited "
        "heterozygous SNPs, whose alleles start out even; give a VCF of germline sites counted in "
        "the tumour, or a pileup",
    )


def look_somatic(ref: Array, alt: Array, are_filtered: bool) -> bool:
    """Whether they do in each sample that has variants. A somatic caller passed the filtered."""
    carried = (ref + alt >= FEWEST_READS) & (alt >= 3) & (alt >= _ERRORS * (ref + alt))
    samples = [a[c] / (r + a)[c] for r, a, c in zip(ref, alt, carried, strict=True) if c.any()]
    # A third of a person's inherited variants are homozygous.
    looks = (_is_lopsided(baf) or (are_filtered and np.mean(baf > 0.9) < 0.2) for baf in samples)
    return bool(samples) and all(looks)


def _is_lopsided(baf: Array) -> bool:
    """A tumour loses either inherited allele as often, but normal cells dilute only a new one."""
    low, high = int((baf < 0.4).sum()), int((baf > 0.6).sum())
    is_sure = low - high >= _SIGNIFICANT * (low + high) ** 0.5
    return bool(is_sure and low > 2 * high and baf.mean() < _MOST_BIASED)
