"""Reads of each allele at SNP sites, and the fractions and ratios that they give."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import chromosome_key
from streamhaar_storage.readers.reading import Batch, Labels, Reading
from streamhaar_storage.readers.text.files import TextFile

FEWEST_READS = 10  # with 10, one heterozygous site in fifty shows one read or none of an allele
_READ_SPAN = 250  # bases: nearer sites are counted on the same fragments
_HETEROZYGOUS = 0.25  # from 0.5
_IN_A_CLASS = 500  # sites of like depth, so that their median is not one chromosome's
_LEAST_VARIANCE = 0.1**2  # log2: capture and library noise, which more reads do not lessen


@dataclass(frozen=True)
class Counts:
    """Batches hold `baf` and `allele_depth`; with a normal, `baf_normal` and `normal_depth`.

    Where a file names no alleles, they hold the reads of all four `bases` too.
    """

    text: TextFile
    format: str
    samples: list[str]
    batches: Callable[[int], Iterator[Batch]]
    first_row: int
    notes: tuple[str, ...] = ()
    is_lone: bool = False  # one sample's reads, which another file's may be the normal of
    can_choose: bool = False  # several samples' reads, of which any may be the normal

    def whole(self, threads: int = 1) -> Batch:
        return whole(self.text, list(self.batches(threads)))

    def reading(self) -> Reading:
        def batches(threads: int) -> Iterator[Batch]:
            yield _with_ratios(self.text, self.whole(threads))

        notes = (*self.notes, f"log2 is from the depth, at one site in {_READ_SPAN} bases")
        return Reading(
            self.format, self.samples, "log2", batches, self.first_row, notes=notes, is_centred=True
        )


def fractions(ref: Array, alt: Array, of_normal: bool = False) -> dict[str, Array]:
    depth = np.where((ref >= 0) & (alt >= 0), ref + alt, np.float32(np.nan))
    with np.errstate(invalid="ignore"):
        names = ("baf_normal", "normal_depth") if of_normal else ("baf", "allele_depth")
        return dict(zip(names, (alt / depth, depth), strict=True))


def of_bases(own: Array, normal: Array | None = None) -> dict[str, Array]:
    """From reads of A, C, G and T: the alleles are the two commonest, in that order."""
    total = np.nan_to_num(own) + (0 if normal is None else np.nan_to_num(normal))
    alleles = np.sort(np.argsort(-total, axis=0, kind="stable")[:2], axis=0)

    def counted(bases: Array, of_normal: bool) -> dict[str, Array]:
        two = np.take_along_axis(bases, alleles, 0)
        return fractions(two[:1], two[1:], of_normal)

    return counted(own, False) | ({} if normal is None else counted(normal, True))


def is_heterozygous(baf: Array) -> Array:
    return np.asarray(np.abs(baf - 0.5) <= _HETEROZYGOUS)


def trusted(batch: Batch) -> Batch:
    """Where the normal has too few reads to tell a genotype, there are no alleles."""
    tracks = dict(batch.tracks)
    tracks.pop("bases", None)
    known = tracks.pop("normal_depth", np.array(np.inf)) >= FEWEST_READS
    for name in tracks.keys() & {"baf", "baf_normal", "allele_depth"}:
        tracks[name] = np.where(known, tracks[name], np.float32(np.nan))
    return replace(batch, tracks=tracks)


def whole(text: TextFile, batches: list[Batch]) -> Batch:
    left_out = sum((batch.left_out for batch in batches), Counter[str]())
    if not any(len(batch.position) for batch in batches):
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
        raise text.error(None, f"no usable site ({reasons or 'no rows'}); check the export")
    names = list(dict.fromkeys(name for batch in batches for name in batch.chrom.names))
    numbers = {name: number for number, name in enumerate(names)}
    codes = [
        np.array([numbers[n] for n in b.chrom.names], np.int32)[b.chrom.codes] for b in batches
    ]
    return Batch(
        Labels(np.concatenate(codes), names),
        np.concatenate([batch.position for batch in batches]),
        None,
        {n: np.hstack([b.tracks[n] for b in batches]) for n in batches[0].tracks},
        None,
        left_out,
        {
            name: pa.concat_arrays([batch.probe_variables[name] for batch in batches])
            for name in batches[0].probe_variables
        },
    )


def against(tumour: Counts, normal: Counts) -> Counts:
    """Two files of one sample each, as a tumour with its normal."""

    def batches(threads: int) -> Iterator[Batch]:
        ours, theirs = tumour.whole(threads), normal.whole(threads)
        keys = sorted({chromosome_key(n) for batch in (ours, theirs) for n in batch.chrom.names})
        wanted, known = (_on_one_line(batch, keys) for batch in (ours, theirs))
        order = np.argsort(known)
        rows = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
        if 2 * (shared := known[rows] == wanted).sum() < min(len(known), len(wanted)):
            message = f"it shares few sites with {normal.text.name}; count both at the same sites"
            raise tumour.text.error(None, message)
        more = {
            name: np.where(shared, theirs.tracks[track][:, rows], np.float32(np.nan))
            for name, track in (("baf_normal", "baf"), ("normal_depth", "allele_depth"))
        }
        if "bases" in ours.tracks:
            bases = np.where(shared, theirs.tracks["bases"][:, rows], np.float32(np.nan))
            more = of_bases(ours.tracks["bases"], bases)
        yield replace(ours, tracks=ours.tracks | more)

    if tumour.format != normal.format:
        message = f"its normal, {normal.text.name}, is in another format; count both alike"
        raise tumour.text.error(None, message)
    notes = (f"the normal is {normal.text.name}",)
    return replace(tumour, batches=batches, notes=notes, is_lone=False)


def chained(parts: list[Counts]) -> Counts:
    """Files of the same samples, as one."""

    def batches(threads: int) -> Iterator[Batch]:
        return (batch for part in parts for batch in part.batches(threads))

    notes = (f"with {len(parts) - 1} more files of other chromosomes",) * (len(parts) > 1)
    return replace(parts[0], batches=batches, notes=(*parts[0].notes, *notes))


def _on_one_line(batch: Batch, keys: list[str]) -> Array:
    """A number for each site, with the chromosomes far apart."""
    numbers = np.array([keys.index(chromosome_key(name)) for name in batch.chrom.names], np.int64)
    return np.asarray((numbers[batch.chrom.codes] << 40) + batch.position)


def _with_ratios(text: TextFile, batch: Batch) -> Batch:
    tracks = dict(batch.tracks)
    depth = tracks.pop("tumour_depth", tracks["allele_depth"])
    normal = tracks.get("normal_depth", np.full((1, 1), np.inf, np.float32))
    if "normal_depth" not in tracks:
        text.doubts.add(
            "there is no matched normal, so log2 is each site's depth against the median, biases "
            "and all; better, give the normal too, or give this file as --alleles beside read depth"
        )
    usable = np.asarray(((normal >= FEWEST_READS) & np.isfinite(depth)).any(0))
    if not usable.any():
        message = f"no site has reads, and {FEWEST_READS} or more in the normal; check the counts"
        raise text.error(None, message)
    line = _on_one_line(batch, [chromosome_key(name) for name in batch.chrom.names])
    preferred = is_heterozygous(tracks.get("baf_normal", tracks["baf"])).any(0)
    kept = _apart(line, usable & preferred, usable)
    # Half a read keeps a site with none finite.
    ratios = np.log2((depth + 0.5) / np.where(np.isinf(normal), 1, normal + 0.5))
    ratios = np.where(kept & (normal >= FEWEST_READS), ratios, np.nan)
    for row in ratios:
        if (finite := np.isfinite(row)).any():
            row[finite] -= _usual(row[finite], np.broadcast_to(normal[0], row.shape)[finite])
            row -= np.median(row[finite])
    variance = (1 / (depth + 0.5) + 1 / (normal + 0.5)) / np.log(2) ** 2 + _LEAST_VARIANCE
    made = {"value": ratios, "weight": np.where(kept, 1 / variance, np.nan)}
    return trusted(replace(batch, tracks={n: v.astype("f4") for n, v in made.items()} | tracks))


def _usual(ratios: Array, normal: Array) -> Array:
    """The median ratio at each site's depth in the normal.

    Two captures enrich their targets unequally, so the ratio drifts with depth, by as much as
    two doublings between a panel's targets and the sites off them. Copies do not.
    """
    if (count := min(len(ratios) // _IN_A_CLASS, 20)) < 2 or np.isinf(normal[0]):
        return np.zeros(len(ratios))
    depth = np.log(normal + 0.5)
    edges = np.unique(np.quantile(depth, np.arange(1, count) / count))
    rank = np.searchsorted(edges, depth)
    classes = [rank == one for one in np.unique(rank)]
    places, medians = ([np.median(v[among]) for among in classes] for v in (depth, ratios))
    return np.asarray(np.interp(depth, places, medians))


def _apart(line: Array, *choices: Array) -> Array:
    """Sites that share no reads: as many as fit of the first choice, then of the next."""
    kept = np.zeros(len(line), bool)
    for choice in choices:
        rows = np.flatnonzero(choice)
        rows = rows[np.argsort(line[rows], kind="stable")]
        taken = np.sort(line[kept])
        near = np.searchsorted(taken, line[rows] + _READ_SPAN) - np.searchsorted(
            taken, line[rows] - _READ_SPAN, "right"
        )
        rows = rows[near == 0]
        following, at = np.searchsorted(line[rows], line[rows] + _READ_SPAN), 0
        while at < len(rows):
            kept[rows[at]], at = True, following[at]
    return kept
