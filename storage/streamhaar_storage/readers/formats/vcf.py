"""VCF or BCF with a log R ratio in FORMAT/LRR, or else with allele depths."""

from dataclasses import replace

import pyarrow as pa

from streamhaar_storage.lazy import Array
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns
from streamhaar_storage.readers.columns.obeying import LAYOUT, SIDES, refuse_options
from streamhaar_storage.readers.columns.roles import chosen
from streamhaar_storage.readers.formats.alleles.as_input import as_reading
from streamhaar_storage.readers.formats.alleles.pairing import refuse_pair
from streamhaar_storage.readers.formats.alleles.vcf import read_vcf
from streamhaar_storage.readers.formats.vcf_calls import (
    FORMAT,
    INFO,
    Calls,
    declares,
    has_field,
    info_numbers,
    is_vcf,
    vcf_header,
)
from streamhaar_storage.readers.reading import Batch, Reading, usable_baf
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.table import Rows


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    if not (options.format or is_vcf(text)):
        return None
    header, samples = vcf_header(text)
    if not samples or not has_field(header, "LRR"):
        if counts := read_vcf(text, options):
            return as_reading(counts, options)
        message = (
            "this VCF has no FORMAT/LRR; export one with log R ratios, or allele depths (AD or DP4)"
        )
        raise text.error(header.line, message)
    refuse_options(text, options, (*LAYOUT, *SIDES), "VCF", starts=1)
    if not options.alleles:
        refuse_pair(text, options)
    wanted = [chosen(header, name) or 0 for name in options.value_columns]
    if not set(wanted) <= set(samples):
        raise text.error(header.line, "in a VCF, --value-column chooses samples; name one of them")
    samples, has_baf = list(dict.fromkeys(wanted)) or samples, has_field(header, "BAF")

    def extract(rows: Rows) -> dict[str, Array]:
        calls = Calls(rows, samples)
        baf = {"baf": usable_baf(calls.numbers("BAF", 0))} if has_baf else {}
        gc = {"gc": info_numbers(rows, "GC", 0)} if has_gc else {}
        return {"value": calls.numbers("LRR")} | baf | gc

    # Elsewhere GC is a list, of genotypes' counts.
    has_gc = bool(declares(header, "INFO=<ID=GC,Number=1,Type=Float"))
    cells = [*[INFO] * has_gc, FORMAT, *samples]
    columns = Columns(0, 1, text=cells, extract=extract, mend=_with_gc_apart)
    names = [header.names[column] for column in samples]
    return Reading("VCF", names, "log2", columns.batches(header), header.first_row)


def _with_gc_apart(batch: Batch) -> Batch:
    tracks = dict(batch.tracks)
    variables = {"gc": pa.array(tracks.pop("gc")[0])} if "gc" in tracks else {}
    return replace(batch, tracks=tracks, probe_variables=variables)
