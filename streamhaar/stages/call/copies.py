"""Calling by copies. Like levels, which it falls back on, it reads segments and no signal."""

import logging
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamhaar.execution.sources import ComputedSegments, SegmentSource
from streamhaar.method.calling.profiles import Karyotype, levels_in
from streamhaar.method.calling.settings import Rule, checked_known
from streamhaar.method.records import Array
from streamhaar.stages.call.levels import COLUMNS, Outlook, assay_of, joined, outlook_of
from streamhaar_storage.errors import InputError, format_names, warn
from streamhaar_storage.model.segments import COPY_COLUMNS, EVIDENCE
from streamhaar_storage.stores.annotations import annotation_values
from streamhaar_storage.stores.provenance import allele_columns, is_imported
from streamhaar_storage.stores.results import SegmentBlock
from streamhaar_storage.stores.updating import CompressedColumn

log = logging.getLogger("streamhaar")

GERMLINE_PENALTY = 0.7  # a short change need only be told from noise: its height is known
_SECONDS = 0.02  # about what a sample takes
_COMPRESSED = (
    "its purity comes from log2 ratios alone, and is too low if they are an array's, which "
    "compresses them; give alleles, or the purity"
)


class Landscape(NamedTuple):
    purities: Array
    ploidies: Array
    cost: Array  # (purity, ploidy): minus the log-likelihood, from the best
    solutions: list[tuple[float, float]]  # purity and ploidy, the best first


def find_copies(
    source: ComputedSegments, rows: Array, outlook: Outlook, rule: Rule
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Columns for the segments, and facts of the samples."""
    known = stated(source, rows, rule)
    for name, values in zip(("purity", "ploidy"), known.T, strict=True):
        if getattr(rule, name) is None and np.isfinite(values).any():
            log.info("Taking the %s from the samples' annotation", name)
    from streamhaar.method.calling.tumour import Known  # numba loads on first use

    bin_noise = source.provenance["settings"].get("method") == "germline"
    reference = source.provenance["input"].get("reference")
    assay = Known(None, None, rule.germline, _is_counted(source), bin_noise, reference)
    work = partial(_called, genome=outlook.genome, rule=rule, assay=assay)
    beside = (*outlook[1:4], known)
    pieces, told = zip(
        *source.map(work, rows, "Calling copies", COLUMNS, beside, _SECONDS), strict=True
    )
    facts = outlook.facts | {name: np.concatenate([one[name] for one in told]) for name in told[0]}
    by_levels = np.where(np.isnan(facts["purity"]) & (facts["doubt"] == ""), outlook.of_levels, "")
    if not (allele_columns(source.provenance) or rule.germline or assay_of(source).is_counted):
        is_fitted = np.isnan(known[:, 0]) & np.isfinite(facts["purity"])
        facts["doubt"] = joined(facts["doubt"], np.where(is_fitted, _COMPRESSED, ""))
    facts["doubt"] = joined(facts["doubt"], by_levels, outlook.of_sex)
    for note in filter(None, dict.fromkeys(facts["note"])):
        names = format_names(source.names[rows][facts["note"] == note].tolist())
        warn(f"sample {names} has no purity or copies, and is called by levels; {note}")
    return {name: CompressedColumn.join([one[name] for one in pieces]) for name in pieces[0]}, facts


def _is_counted(source: ComputedSegments) -> bool:
    """Whether the ratios come from reads, which an array's compression does not touch.

    Imported ratios are taken at their word: as an array's, one lost copy would pass for two.
    """
    return is_imported(source.provenance) or assay_of(source).is_counted


def stated(source: SegmentSource, rows: Array, rule: Rule) -> Array:
    """Each sample's purity and ploidy, or NaN: from the rule, or else from an annotation."""
    return np.column_stack([_known(source, rows, rule, name) for name in ("purity", "ploidy")])


def _known(source: SegmentSource, rows: Array, rule: Rule, name: str) -> Array:
    given, names = getattr(rule, name), source.names.tolist()
    label = next((label for label in source.annotations if label.strip().lower() == name), None)
    if given is None and label is not None and not rule.germline:
        values = annotation_values(source.annotations[label]).tolist()
        given = checked_known(name, dict(zip(names, values, strict=True)))
    if not isinstance(given, dict):
        return np.full(len(rows), np.nan if given is None else given)
    if given and given.keys().isdisjoint(names):
        raise InputError(
            f"the {name} is given for {format_names(list(given))}, but the samples are "
            f"{format_names(names)}"
        )
    return np.array([given.get(names[row], np.nan) for row in rows.tolist()])


def _called(
    block: SegmentBlock, *beside: Array, genome: Karyotype, rule: Rule, assay: Any
) -> tuple[dict[str, CompressedColumn], dict[str, Array]]:
    from streamhaar.method.calling.tumour import Sample, call_sample

    called = []
    for (segments, row), *own in zip(block.each_sample(), *beside, strict=True):
        profile, sex, expected, pair = own
        purity, ploidy = (None if np.isnan(value) else float(value) for value in pair)
        known = assay._replace(purity=purity, ploidy=ploidy)
        called.append(call_sample(Sample(segments, row, profile, expected, sex), genome, known))
    levels = np.concatenate([one.levels for one in called])
    otherwise = levels_in(*block, beside[0], beside[2], genome, rule)
    levels = np.where(np.isnan(levels), otherwise, levels).astype(np.int8)
    copies = np.concatenate([one.copies for one in called], dtype=np.float32)
    columns = {"call": np.sign(levels), "level": levels}
    columns |= dict(zip(COPY_COLUMNS, copies.T, strict=True))
    if rule.germline:
        each = [one.levels * np.nan if one.evidence is None else one.evidence for one in called]
        columns[EVIDENCE] = np.concatenate(each, dtype=np.float32)
    facts = {
        name: np.array(
            [one.facts[name] for one in called], object if isinstance(like, str) else float
        )
        for name, like in called[0].facts.items()
    }
    return {name: CompressedColumn.compress(values) for name, values in columns.items()}, facts


def landscape(source: ComputedSegments, row: int) -> Landscape:
    from streamhaar.method.calling.purity import Search
    from streamhaar.method.calling.tumour import Sample, seen_in

    genome, profiles, sex, expected, *_ = outlook_of(source, rows := np.array([row]))
    (one,) = next(source.blocks(rows)).each_sample()
    autosomal = seen_in(Sample(*one, profiles[0], expected[0], sex[0]), genome)[1]
    if not len(autosomal.log2):
        raise InputError(
            f"sample {source.names[row]!r} has no autosomal segment to fit a purity to"
        )
    search, ploidies = Search(autosomal, _is_counted(source)), np.arange(1, 6.01, 0.04)
    cost, solutions = search.landscape(ploidies), search.solutions(None, None)
    pairs = [one[:2] for one in solutions if autosomal.has_sites or one.purity > search.purities[0]]
    return Landscape(search.purities, ploidies, cost - cost.min(), pairs[:4])
