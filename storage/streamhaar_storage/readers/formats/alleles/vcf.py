"""A VCF's allele depths, with the matched normal where it has one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from streamhaar_storage.errors import some_of
from streamhaar_storage.lazy import Array
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns
from streamhaar_storage.readers.formats.alleles.counts import (
    FEWEST_READS,
    Counts,
    fractions,
    is_heterozygous,
    whole,
)
from streamhaar_storage.readers.formats.alleles.pairing import as_told, normals_by_name, role_of
from streamhaar_storage.readers.formats.alleles.somatic import look_somatic, somatic_alone
from streamhaar_storage.readers.formats.vcf_fields import (
    ALT,
    FILTER,
    FORMAT,
    INFO,
    REF,
    FormatFields,
    has_format_field,
    has_info_field,
    info_numbers,
    match_meta_lines,
    read_vcf_header,
)
from streamhaar_storage.readers.reading import Batch
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header
from streamhaar_storage.readers.text.table import Rows

_NORMAL = r'normal_sample=(.+)|PEDIGREE=<.*\bOriginal=(?:"([^"]+)"|([^,>]+))'
_TUMOUR = r'tumou?r_sample=(.+)|PEDIGREE=<.*\bDerived=(?:"([^"]+)"|([^,>]+))'
_TELLING = 50  # heterozygous sites
_WIDER = 1.5  # times the variance of the normal's fractions
_STRANGERS = 0.1  # of one's heterozygous sites that the other lacks; a parent lacks about half
# Somatic callers reject the very sites that are wanted here, and often on several counts.
_GERMLINE = "germline|germline_risk|non_?somatic|normal_artifact|(alt_allele|artifact)_in_normal"
_NOT_SOMATIC = f"(^|;)(REJECT|panel_of_normals|PoN|{_GERMLINE})(;|$)"
_BAD_READS = "qual|strand|orientation"


def read_vcf(text: TextFile, options: ReadOptions) -> Counts | None:
    """It is read at once, since only its counts may tell which sample is the normal."""
    header, samples = read_vcf_header(text)
    if not _has_depths(header):
        if match_meta_lines(header, "INFO=<ID=SOMATIC,"):
            raise somatic_alone(text, "it has no allele depths, and flags variants as SOMATIC")
        if has_info_field(header, "DP4"):
            message = "its INFO/DP4 adds up all the samples' reads; call them again with"
            raise text.error(header.line, f"{message} `bcftools mpileup -a AD`")
        return None
    names = [header.names[column] for column in samples] or [text.stem]
    if len(set(names)) < len(names):
        raise text.error(header.line, "a sample's name is repeated; rename one")
    batch = _sites(header, samples)
    normals, why = _normals(header, names, batch, options)
    if lone := not (paired := [row for row in normals.values() if row is not None]):
        batch = _inherited(header, batch)
    ref, alt = batch.tracks["ref"], batch.tracks["alt"]
    tracks, notes = fractions(ref[list(normals)], alt[list(normals)]), []
    if not lone:
        rows = paired if len(set(paired)) > 1 else paired[:1]
        tracks |= fractions(ref[rows], alt[rows], of_normal=True)
        called = some_of([names[row] for row in rows])
        genotypes = tracks["baf_normal"][tracks["normal_depth"] >= FEWEST_READS]
        if len(genotypes) and (genotypes >= 0.25).mean() < 0.02:
            raise somatic_alone(text, f"the normal, {called}, has only the reference allele")
        notes.append(f"the normal{'s are' if rows[1:] else ' is'} {called}, {why}")
    counted, kept = replace(batch, tracks=tracks), [names[row] for row in normals]
    return Counts(
        text,
        "VCF allele depths",
        kept,
        lambda _: iter([counted]),
        header.first_row,
        tuple(notes),
        is_lone=len(names) == 1,
        can_choose=len(names) > 1,
    )


def lone_vcf_sample(text: TextFile) -> str | None:
    """If it has just one sample's allele depths. Only the header is read."""
    header, samples = read_vcf_header(text)
    if len(samples) > 1 or has_format_field(header, "LRR") or not _has_depths(header):
        return None
    return header.names[-1] if samples else text.stem


def _has_depths(header: Header) -> bool:
    is_one = len(header.names) <= FORMAT + 2
    own = any(has_format_field(header, field) for field in ("AD", "AO", "DP4"))
    return own or (is_one and has_info_field(header, "DP4"))


def _sites(header: Header, samples: list[int]) -> Batch:
    columns = Columns(
        0,
        1,
        text=[REF, ALT, FILTER, INFO, *([FORMAT, *samples] if samples else [])],
        extract=lambda rows: _depths(rows, samples) | _marks(rows),
        mend=_germline_snvs,
    )
    batches = list(columns.batches(header)(1))
    if any(b.left_out["SOMATIC"] for b in batches) and not any(len(b.position) for b in batches):
        raise somatic_alone(header.text, "all that pass FILTER are flagged SOMATIC")
    batch = whole(header.text, batches)
    if (failed := batch.left_out["that fail FILTER"]) > len(batch.position):
        header.text.doubts.add(
            f"{failed:,} SNVs fail FILTER and only {len(batch.position):,} are used; if it rejects "
            "inherited SNPs, which are the ones needed, clear it with `bcftools annotate -x FILTER`"
        )
    return batch


def _depths(rows: Rows, samples: list[int]) -> dict[str, Array]:
    """From the first fields that each call has."""

    def both_strands(numbers: Callable[[str, int], Array]) -> list[Array]:
        return [numbers("DP4", at) + numbers("DP4", at + 1) for at in (0, 2)]

    ways: list[Callable[[], list[Array]]] = []
    if samples:
        field = FormatFields(rows, samples).numbers
        ways += [
            lambda: [field("AD", 0), field("AD", 1)],
            lambda: [field("RD", 0), field("AD", 0)],  # VarScan's AD is the other allele alone
            lambda: [field("RO", 0), field("AO", 0)],
            lambda: both_strands(field),
        ]
    if len(samples) < 2:
        ways.append(lambda: both_strands(partial(info_numbers, rows)))
    depths = np.array(ways[0]())
    for way in ways[1:]:
        if (lacking := np.isnan(depths.sum(0))).any():
            depths = np.where(lacking, way(), depths)
    return {"ref": depths[0], "alt": depths[1]}


def _marks(rows: Rows) -> dict[str, Array]:
    def matches(column: int, pattern: str) -> Array:
        found = pc.match_substring_regex(rows.raw(column), pattern, ignore_case=True)
        return np.asarray(found.to_numpy(zero_copy_only=False))[None]

    rejected = matches(FILTER, _NOT_SOMATIC) & ~matches(FILTER, _BAD_READS)
    return {
        "rejected": rejected,
        "passed": matches(FILTER, "^PASS$"),
        "not biallelic SNVs": ~(
            matches(REF, "^[ACGT]$") & matches(ALT, r"^[ACGT](,<(NON_REF|\*)>)?$")
        ),
        "that fail FILTER": ~(rejected | matches(FILTER, r"^(PASS|\.|)$")),
        "SOMATIC": matches(INFO, "(^|;)(SOMATIC|SS=2|STATUS=(Strong|Likely)Somatic)(;|$)"),
    }


def _germline_snvs(batch: Batch) -> Batch:
    for reason in ("not biallelic SNVs", "that fail FILTER", "SOMATIC"):
        batch = batch.without(batch.tracks[reason][0], reason)
    return batch


def _inherited(header: Header, batch: Batch) -> Batch:
    """With no normal, only the caller's flags and the fractions tell what is somatic."""
    ref, alt, rejected = batch.tracks["ref"], batch.tracks["alt"], batch.tracks["rejected"][0]
    sifts = match_meta_lines(header, f"source=FilterMutectCalls|FILTER=<ID=(?i:{_GERMLINE}),")
    are_filtered = bool(sifts) and bool(batch.tracks["passed"][0, ~rejected].all())
    if not look_somatic(ref[:, ~rejected], alt[:, ~rejected], are_filtered):
        return batch
    if rejected.sum() < _TELLING or look_somatic(ref[:, rejected], alt[:, rejected], False):
        low = "the other allele is mostly the rarer one, and seldom the only one"
        raise somatic_alone(header.text, "a somatic caller passed them" if are_filtered else low)
    return batch.without(~rejected, "somatic")


def _normals(
    header: Header, names: list[str], batch: Batch, options: ReadOptions
) -> tuple[dict[int, int | None], str]:
    """Each tumour's normal, if they have any, and how that is known."""
    normal, tumour = as_told(header.text, names, options)
    if normal is None:
        pairs, why = _found(header, names, batch) if len(names) > 1 else ({}, "")
    else:
        pairs, why = _against(normal, names), "as named"
    if tumour is not None:
        return {tumour: pairs.get(tumour)}, why
    return {row: pairs.get(row) for row in pairs or range(len(names))}, why


def _against(normal: int, names: list[str]) -> dict[int, int]:
    return {row: normal for row in range(len(names)) if row != normal}


def _found(header: Header, names: list[str], batch: Batch) -> tuple[dict[int, int], str]:
    def declared(pattern: str) -> set[str]:
        return {
            match[match.lastindex or 0].strip() for match in match_meta_lines(header, pattern)
        } & {*names}

    normals = declared(_NORMAL)
    if not normals and len(names) == 2 and (tumours := declared(_TUMOUR)):
        normals = set(names) - tumours
    if len(normals) == 1:
        return _against(names.index(normals.pop()), names), "as the header says"
    pairs, remedy = normals_by_name(names), "name a pair with --normal-sample and --tumour-sample"
    if pairs and normals <= {names[row] for row in pairs.values()}:
        return pairs, "by the names"
    if normals:
        raise header.text.error(
            header.line, f"it has the normals {some_of(sorted(normals))}; {remedy}"
        )
    tracks = fractions(batch.tracks["ref"], batch.tracks["alt"])
    if len(names) == 2 and (row := _on_evidence(tracks)) is not None:
        header.text.doubts.add(
            f"{names[row]!r} is taken for the normal of {names[1 - row]!r}, on the evidence of "
            "their alleles; --normal-sample settles it"
        )
        return _against(row, names), "by its alleles"
    if {"normal", "tumour"} <= set(map(role_of, names)):
        header.text.doubts.add(f"its normals and tumours do not pair off by name; {remedy}")
    return {}, ""


def _on_evidence(tracks: dict[str, Array]) -> int | None:
    """A normal is heterozygous wherever its tumour is, and its fractions lie nearer to a half."""
    baf = tracks["baf"][:, (tracks["allele_depth"] >= FEWEST_READS).all(0)]
    for row in (0, 1):
        ours, theirs = baf[row], baf[1 - row]
        if len(ours) >= _TELLING and (ours < 0.1).mean() > 0.98 and (theirs >= 0.1).mean() > 0.5:
            return row  # of somatic calls, which are then refused
        either = is_heterozygous(ours) | is_heterozygous(theirs)
        if is_heterozygous(ours).sum() >= _TELLING:
            spread = [np.mean((one[either] - 0.5) ** 2) for one in (ours, theirs)]
            lacking = (np.abs(ours[either] - 0.5) > 0.4).mean()
            if lacking < _STRANGERS and spread[1] > _WIDER * spread[0]:
                return row
    return None
