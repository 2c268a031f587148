"""Writing calls as VCF 4.2, with a column for each sample.

There is one record for each gain, loss or copy-neutral loss of heterozygosity (LOH). A record
belongs to one sample, and the other samples' genotypes in it are missing.
"""

import re

import numpy as np

from streamhaar_storage.array_types import BoolArray
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.model.segments import has_loh
from streamhaar_storage.writers.export import Export, Segmentation, SegmentRecords
from streamhaar_storage.writers.text import make_distinct, safe_names, write_line

_HEADER = """\
##fileformat=VCFv4.2
##source=streamhaar
##ALT=<ID=DEL,Description="Loss">
##ALT=<ID=DUP,Description="Gain">
##INFO=<ID=SVTYPE,Number=1,Type=String,Description="DEL or DUP">
##INFO=<ID=END,Number=1,Type=Integer,Description="Last base of the event">
##INFO=<ID=SVLEN,Number=.,Type=Integer,Description="Length; negative for a loss">
##FORMAT=<ID=GT,Number=1,Type=String,Description="./1 in the sample that has this event">
##FORMAT=<ID=LOG2,Number=1,Type=Float,Description="Mean log2 ratio">
##FORMAT=<ID=PROBES,Number=1,Type=Integer,Description="Valid probes">
"""
_COPIES_HEADER = """\
##ALT=<ID=CNV:LOH,Description="Copy-neutral loss of heterozygosity">
##INFO=<ID=LOH,Number=0,Type=Flag,Description="One allele is gone, and the other is left">
##FORMAT=<ID=CN,Number=1,Type=Integer,Description="Copies, in the cells that have this event">
##FORMAT=<ID=MCN,Number=1,Type=Integer,Description="Copies of the minor allele">
##FORMAT=<ID=CF,Number=1,Type=Float,Description="Share of the tumour's cells, or of a germline \
sample's, that have this event">
"""
_EVIDENCE_HEADER = """\
##FORMAT=<ID=EVIDENCE,Number=1,Type=Float,Description="Log10 of the odds against no change">
"""
_FIXED_COLUMNS = ("#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT")

_ALT_BY_CALL = {-1: "DEL", 0: "CNV:LOH", 1: "DUP"}

# The cell of a sample that does not have the event, with the tab before it.
_EMPTY_CELL = "\t./."

# A file that will be larger than this draws a warning.
_LARGE_FILE_BYTES = 10**9

# The greatest log10 odds that QUAL reflects, which keeps it to 999.
_MAX_QUAL_EVIDENCE = 99.9


def write_vcf(export: Export) -> None:
    """Write the called segments of the export's first cohort, in genome order."""
    cohort = export.cohorts[0]
    if not cohort.call_columns:
        raise InputError(
            f"{export.path}: VCF holds calls, and there are none; run `streamhaar call` on "
            "a result store first"
        )
    samples = safe_names(cohort.names.tolist())
    contigs = _contig_names([str(name) for name in cohort.probes.names])
    events = _sorted_events(cohort)
    export.segments_written = len(events)
    size = len(_EMPTY_CELL) * len(events) * len(samples)
    if size > _LARGE_FILE_BYTES:
        warn(
            f"{export.path} will take {size / 1e9:,.0f} GB, since every call has a column for "
            "every sample; a .parquet or .tsv has the same calls, and grows only as they do"
        )

    with export.open() as file:
        file.write(_meta_lines(cohort, contigs).encode())
        write_line(file, *_FIXED_COLUMNS, *samples)
        for event, is_loh in zip(events, _has_loh(cohort, events).tolist(), strict=True):
            record = _format_record(event, is_loh, cohort.call_columns, contigs, len(samples))
            write_line(file, record)


def _contig_names(chromosomes: list[str]) -> list[str]:
    """Return distinct names with only characters that are safe in a VCF's contig names."""
    proposals = [re.sub(r"[^\w.+|~-]|^[+-]", "_", name, flags=re.ASCII) for name in chromosomes]
    return make_distinct(chromosomes, proposals)


def _sorted_events(cohort: Segmentation) -> SegmentRecords:
    """Gather all the gains, losses and LOH in memory, since an index needs them in genome order."""
    parts = [
        segments[(segments["call"] != 0) | _has_loh(cohort, segments)]
        for segments in cohort.batches
    ]
    events = np.concatenate(parts)
    return events[np.lexsort((events["end"], events["start"], events["chrom"]))]


def _has_loh(cohort: Segmentation, segments: SegmentRecords) -> BoolArray:
    if "copies" not in cohort.call_columns:
        return np.zeros(len(segments), bool)
    sex = "unknown" if cohort.sexes is None else cohort.sexes[segments["sample"]]
    return has_loh(segments, sex, cohort.probes)


def _meta_lines(cohort: Segmentation, contigs: list[str]) -> str:
    lines = _HEADER
    if "copies" in cohort.call_columns:
        lines = lines.replace("DEL or DUP", "DEL, DUP or CNV") + _COPIES_HEADER
    if "evidence" in cohort.call_columns:
        lines += _EVIDENCE_HEADER
    if build := cohort.probes.genome:
        lines += f"##reference={build.name}\n"
    return lines + "".join(f"##contig=<ID={name}>\n" for name in contigs)


def _format_record(
    event: np.void,
    is_loh: bool,
    call_columns: tuple[str, ...],
    contigs: list[str],
    sample_count: int,
) -> str:
    """Return the line for one called segment, without its newline."""
    alt = _ALT_BY_CALL[event["call"]]
    length = event["end"] - event["start"]
    if alt == "DEL":
        length = -length
    info = f"SVTYPE={alt.removesuffix(':LOH')};END={event['end']};SVLEN={length}"
    if is_loh:
        info += ";LOH"

    fields = {
        "GT": "./1",
        "LOG2": _format_number(event["mean"], ".6g"),
        "PROBES": str(event["probes"]),
    }
    if "copies" in call_columns:
        fields["CN"] = _format_number(event["copies"], ".0f")
        fields["MCN"] = _format_number(event["minor"], ".0f")
        fields["CF"] = _format_number(event["fraction"], ".3g")
    quality = "."
    if "evidence" in call_columns:
        fields["EVIDENCE"] = _format_number(event["evidence"], ".2f")
        # QUAL says the same as the evidence, as the Phred score of there being no change.
        odds = 10 ** min(float(event["evidence"]), _MAX_QUAL_EVIDENCE)
        quality = _format_number(10 * np.log10(1 + odds), ".0f")

    # POS is the base before the event, or the first base if there is none before it.
    position = str(max(event["start"], 1))
    contig = contigs[event["chrom"]]
    fixed = [contig, position, ".", "N", f"<{alt}>", quality, "PASS", info, ":".join(fields)]
    sample = int(event["sample"])
    cells_before = _EMPTY_CELL * sample
    cells_after = _EMPTY_CELL * (sample_count - sample - 1)
    return "\t".join(fixed) + f"{cells_before}\t{':'.join(fields.values())}{cells_after}"


def _format_number(value: float, style: str) -> str:
    return "." if np.isnan(value) else format(value, style)
