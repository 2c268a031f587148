"""VCF 4.2: a record for each gain, loss or copy-neutral LOH, and a column for each sample."""

import re

import numpy as np

from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.loh import in_loh
from streamhaar_storage.writers.export import Export, Segmentation, distinct, safe_names, write_line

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
_LARGE = 10**9  # bytes
_ALLELES = {-1: "DEL", 0: "CNV:LOH", 1: "DUP"}


def write(export: Export) -> None:
    cohort = export.cohorts[0]
    if not cohort.call_columns:
        raise InputError(
            f"{export.path}: VCF holds calls, and there are none; run `streamhaar call` on "
            "a result store first"
        )
    samples, names = safe_names(cohort.names.tolist()), [str(name) for name in cohort.probes.names]
    contigs = distinct(
        names, [re.sub(r"[^\w.+|~-]|^[+-]", "_", name, flags=re.ASCII) for name in names]
    )
    # An index needs the records in genome order, so the called segments are held, and sorted.
    calls = np.concatenate(
        [rows[(rows["call"] != 0) | _loh(cohort, rows)] for rows in cohort.batches]
    )
    calls = calls[np.lexsort((calls["end"], calls["start"], calls["chrom"]))]
    export.written = len(calls)
    if (size := 4 * len(calls) * len(samples)) > _LARGE:
        warn(
            f"{export.path} will take {size / 1e9:,.0f} GB, since every call has a column for "
            "every sample; a .parquet or .tsv has the same calls, and grows only as they do"
        )
    header, keys = _HEADER, "GT:LOG2:PROBES"
    if has_copies := "copies" in cohort.call_columns:
        header = header.replace("DEL or DUP", "DEL, DUP or CNV") + _COPIES_HEADER
        keys += ":CN:MCN:CF"
    if has_evidence := "evidence" in cohort.call_columns:
        header, keys = header + _EVIDENCE_HEADER, keys + ":EVIDENCE"
    with export.open() as file:
        if build := export.cohorts[0].probes.genome:
            header += f"##reference={build.name}\n"
        file.write((header + "".join(f"##contig=<ID={name}>\n" for name in contigs)).encode())
        write_line(
            file, "#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples
        )
        for row, loh in zip(calls, _loh(cohort, calls).tolist(), strict=True):
            kind, sample = _ALLELES[row["call"]], int(row["sample"])
            length = (row["end"] - row["start"]) * (row["call"] or 1)
            info = f"SVTYPE={kind[:3]};END={row['end']};SVLEN={length}" + ";LOH" * loh
            carrier = f"./1:{_number(row['mean'], '.6g')}:{row['probes']}"
            if has_copies:
                copies = (_number(row[name], ".0f") for name in ("copies", "minor"))
                carrier = ":".join([carrier, *copies, _number(row["fraction"], ".3g")])
            quality = "."
            if has_evidence:  # QUAL is the same, as the Phred score of no change
                carrier += ":" + _number(row["evidence"], ".2f")
                quality = _number(10 * np.log10(1 + 10 ** min(float(row["evidence"]), 99.9)), ".0f")
            columns = "./.\t" * sample + carrier + "\t./." * (len(samples) - sample - 1)
            # POS is the base before the event, or the first base if there is none before.
            place = contigs[row["chrom"]], str(max(row["start"], 1))
            write_line(file, *place, ".", "N", f"<{kind}>", quality, "PASS", info, keys, columns)


def _loh(cohort: Segmentation, rows: Array) -> Array:
    if "copies" not in cohort.call_columns or cohort.sexes is None:
        return np.zeros(len(rows), bool)
    return in_loh(rows, cohort.sexes[rows["sample"]], cohort.probes)


def _number(value: float, style: str) -> str:
    return "." if np.isnan(value) else format(value, style)
