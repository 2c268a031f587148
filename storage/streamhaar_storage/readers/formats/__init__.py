"""One module for each format. Its `read` returns None for a file that is not of that format."""

from collections.abc import Callable

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.roles import has_places, place_columns
from streamhaar_storage.readers.formats import (
    agilent,
    bed,
    bigwig,
    cnr,
    freec,
    gatk,
    illumina,
    table,
    vcf,
    wide,
    wig,
)
from streamhaar_storage.readers.formats.alleles import as_input as counts
from streamhaar_storage.readers.formats.alleles.pairing import refuse_pair
from streamhaar_storage.readers.formats.segments import lookalikes as segments
from streamhaar_storage.readers.formats.vcf_calls import is_vcf
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header

# The most particular come first, since most are also tables.
READERS: dict[str, Callable[[TextFile, ReadOptions], Reading | None]] = {
    "bigwig": bigwig.read,
    "vcf": vcf.read,
    "pileup": counts.read_pileup,
    "seqz": counts.read_seqz,
    "allelecounter": counts.read_allele_counter,
    "amber": counts.read_amber,
    "wig": wig.read,
    "agilent": agilent.read,
    "illumina": illumina.read_final_report,
    "penncnv": illumina.read_penncnv,
    "gatk": gatk.read,
    "cnr": cnr.read,
    "freec": freec.read,
    "affymetrix": wide.read_affymetrix,
    "qdnaseq": wide.read_qdnaseq,
    "cn": wide.read_cn,
    "mosdepth": bed.read_mosdepth,
    "bedgraph": bed.read_bedgraph,
    "table": table.read,
}


def read_file(text: TextFile, options: ReadOptions) -> Reading:
    is_table = not (bigwig.is_bigwig(text) or options.format == "vcf" or is_vcf(text))
    if is_table and options.format is None:
        segments.refuse(text)
    if is_table:
        counts.refuse_unknown(text, options)
    for name, read in READERS.items():
        if options.format in (None, name) and (reading := read(text, options)):
            if not options.alleles and name not in ("vcf", "pileup"):
                refuse_pair(text, options)
            return reading
    line = (text.body or text.head)[0]
    if options.format not in (None, "table"):
        raise text.error(
            line.number, f"this is not the {options.format} format; leave out --format"
        )
    if header := find_header(text, lambda keys: has_places(keys, ReadOptions())):
        place_columns(header, options)  # names the column that the user asked for in vain
    raise text.error(
        line.number,
        f"no chromosome and position columns were found, from {line.text[:60]!r} on; add a header "
        "line, name or number them with --chrom-column and --position-column, or give a "
        "--probe-map",
    )
