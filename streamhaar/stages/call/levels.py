"""Calling by levels or thresholds. It reads the segments twice, and no signal."""

from functools import partial
from typing import NamedTuple

import numpy as np

from streamhaar.execution.sources import ComputedSegments, SegmentSource
from streamhaar.method.calling.profiles import Karyotype, levels_in, profiles_of
from streamhaar.method.calling.qc.levels import doubts_of_levels
from streamhaar.method.calling.settings import Rule
from streamhaar.method.calling.sex import (
    FEMALE,
    MALE,
    SEXES,
    UNKNOWN,
    Assay,
    contradicts,
    could_be_xxx,
    expected_levels,
    infer_sex,
)
from streamhaar.method.records import Array
from streamhaar.stages.segment.whole_samples import target_cluster_bounds
from streamhaar_storage.errors import format_count, format_names, warn
from streamhaar_storage.lazy import take
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.segments import ALLELE_COLUMNS
from streamhaar_storage.stores.annotations import annotation_values
from streamhaar_storage.stores.provenance import is_imported
from streamhaar_storage.stores.results import SEGMENT_ROW, SegmentBlock, concatenate_rows
from streamhaar_storage.tasks import current_client

_PROBE_WIDTH = 100  # bases: an array's probes are shorter, and reads are counted in longer bins
COLUMNS = ("chrom", "start", "end", "probes", "mean", "se", *ALLELE_COLUMNS)
_SECONDS = 5e-5  # about what a sample takes
_SPELLINGS = dict.fromkeys(("female", "f", "woman", "w", "xx", "2"), FEMALE)  # 1 and 2 are PLINK's
_SPELLINGS |= dict.fromkeys(("male", "m", "man", "xy", "1"), MALE)
_SPELLINGS |= dict.fromkeys(
    ("", "unknown", "u", "na", "nan", "n/a", "none", "?", "0", "-9"), UNKNOWN
)


class Outlook(NamedTuple):
    """What each sample's segments are measured against."""

    genome: Karyotype
    profiles: Array
    sex: Array
    expected: Array  # (sample, 2): the levels of its X and Y
    of_sex: Array  # a doubt for each sample, or nothing
    of_levels: Array  # likewise; these hold only where calls are by levels

    @property
    def facts(self) -> dict[str, Array]:
        facts = {"sex": SEXES[self.sex], "baseline": self.profiles["baseline"].copy()}
        return facts | {"doubt": joined(self.of_levels, self.of_sex)}


def joined(*doubts: Array) -> Array:
    first, *others = (own.astype(object) for own in doubts)
    for more in others:
        rows = np.flatnonzero(more != "")
        first[rows] = [
            f"{a}. Also, {b}" if a else b for a, b in zip(first[rows], more[rows], strict=True)
        ]
    return first


def warn_of_doubts(names: Array, doubts: Array) -> None:
    """One warning for the cohort."""
    if len(doubted := np.flatnonzero(doubts != "")):
        shown = [f"{names[at]!r}: {doubts[at]}" for at in doubted[:3]]
        more = [f"and {len(doubted) - 3:,} more; see the quality table"] * (len(doubted) > 3)
        warn(f"{format_count(len(doubted), 'sample')} in doubt. " + ". ".join(shown + more))


def karyotype(probes: Probes, used: Array | None = None) -> Karyotype:
    numbers = np.arange(len(probes.names))
    x, y, shared = (numbers == probes.sex_chromosomes.get(name) for name in ("X", "Y", "XY"))
    left_out = probes.unplaced | (False if used is None else ~used)
    x_ends = tuple(np.array(build.pseudoautosomal["X"]) for build in probes.builds)
    return Karyotype(~(x | y | shared | left_out), x, y, shared, left_out, x_ends)


def assay_of(source: SegmentSource, is_germline: bool = False) -> Assay:
    given, probes = source.provenance["input"], source.probes
    has_reads, is_from_depth = (
        "allele_depth" in given["variables"],
        given.get("normalised") == "depth",
    )
    is_own = has_reads and "baf_normal" in given["variables"] and probes.end is None
    is_binned = False
    if probes.end is not None and not is_imported(source.provenance):
        widths = np.asarray(probes.end[:10_000]) - np.asarray(probes.position[:10_000])
        is_binned = bool((widths >= _PROBE_WIDTH).mean() > 0.05)
    reference = "own" if is_own else "two copies" if is_from_depth else ""
    is_counted = has_reads or is_from_depth or is_binned
    return Assay(is_counted, reference, "baf" in given["variables"], is_germline)


def karyotype_of(source: ComputedSegments, used: Array | None = None) -> Karyotype:
    genome = karyotype(probes := source.probes, used)
    if not is_imported(source.provenance):
        return genome._replace(is_panel=target_cluster_bounds(probes) is not None)
    known = (sum(b.lengths[str(n + 1)] for n in range(b.autosomes)) for b in probes.builds)
    ends = take(probes.position if probes.end is None else probes.end, probes.bounds[1:] - 1)
    return genome._replace(listed=max(ends[genome.autosome].sum(), min(known, default=0)))


def outlook_of(
    source: ComputedSegments, rows: Array, used: Array | None = None, is_germline: bool = False
) -> Outlook:
    genome, assay = karyotype_of(source, used), assay_of(source, is_germline)
    work = partial(
        _profiles, genome=genome, has_normal="baf_normal" in source.provenance["input"]["variables"]
    )
    if current_client() is None:  # local workers would each compile the kernels, or wait for them
        work(SegmentBlock(source.samples[:0], np.empty(0, SEGMENT_ROW)))
    found = source.map(work, rows, "Finding baselines", COLUMNS, seconds_per_sample=_SECONDS)
    profiles = concatenate_rows(list(found))
    evidence, stated = profiles["evidence"], stated_sex(source.annotations, rows)
    shown = infer_sex(evidence, stated, assay)
    sex = np.where(stated == UNKNOWN, shown, stated)
    expected = np.column_stack(expected_levels(evidence, sex, assay))
    expected[profiles["only_changes"]] = 0
    is_untold = (
        (sex == UNKNOWN) & (np.abs(evidence["x"]) > 0.25) & (not is_imported(source.provenance))
    )
    doubts = {
        "the stated sex does not fit X and Y, and was used all the same; check that it is the "
        "right sample": contradicts(evidence, stated, shown, assay),
        "its sex cannot be told, so X's shift may be a change that is not called; give the sex "
        "in --samples": is_untold,
        "X lies high: that is three copies unless the reference was a man, and it is not called; "
        "run it with other women": could_be_xxx(evidence, sex, expected[:, 0]) & is_germline,
        "part of X stands out where only some builds share it with Y; give --genome": (
            profiles["needs_build"] & (np.abs(expected[:, 0]) > 0.2)
        ),
    }
    of_sex = np.array(["", *doubts], object)[np.select(list(doubts.values()), [1, 2, 3, 4])]
    of_levels = doubts_of_levels(source.samples[rows], profiles)
    return Outlook(genome, profiles, sex, expected, of_sex, of_levels)


def find_levels(
    source: ComputedSegments, rows: Array, outlook: Outlook, rule: Rule
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Columns for the segments, and facts of the samples."""
    work, beside = (
        partial(_levels, genome=outlook.genome, rule=rule),
        (outlook.profiles, outlook.expected),
    )
    levels = np.concatenate(list(source.map(work, rows, "Calling", COLUMNS, beside, _SECONDS)))
    return {"call": np.sign(levels), "level": levels}, outlook.facts


def stated_sex(annotations: dict[str, object], rows: Array) -> Array:
    name = next((n for n in annotations if n.strip().lower() in ("sex", "gender")), None)
    if name is None:
        return np.full(len(rows), UNKNOWN)
    words = [
        str(v).strip().lower().removesuffix(".0") for v in annotation_values(annotations[name])
    ]
    if set(words) - {"nan"} == {"0", "1"}:  # not PLINK's code, and either may mean male
        words = ["0 or 1"] * len(words)
    if strange := sorted(set(words) - _SPELLINGS.keys()):
        warn(
            f"the {name} {format_names(strange)} is unclear, and is inferred; write female or male"
        )
    return np.array([_SPELLINGS.get(word, UNKNOWN) for word in words])[rows]


def _profiles(block: SegmentBlock, genome: Karyotype, has_normal: bool) -> Array:
    return profiles_of(*block, genome, has_normal)


def _levels(
    block: SegmentBlock, profiles: Array, expected: Array, genome: Karyotype, rule: Rule
) -> Array:
    return levels_in(*block, profiles, expected, genome, rule)
