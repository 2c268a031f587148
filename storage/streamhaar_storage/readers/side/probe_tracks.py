"""A file of GC, mappability or the like along the genome, which holds no sample."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from streamhaar_storage.errors import some_of
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns
from streamhaar_storage.readers.columns.roles import has_places, place_columns, with_probe_variables
from streamhaar_storage.readers.formats import bed, bigwig, cnr, freec, wig
from streamhaar_storage.readers.reading import Batch
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header


def read_probe_track(text: TextFile, name: str) -> Iterator[Batch]:
    """Batches whose probe variables are `name`, and any others that the file has."""
    plain = ReadOptions()
    reading = bigwig.read(text, plain) or wig.read(text, plain)
    if not reading and (header := find_header(text, lambda keys: has_places(keys, plain))):
        yield from _from_table(header, name)
        return
    if not reading and (profile := freec.gc_profile(text)):
        if name not in profile[1].probe_variables:
            raise text.error_at_top(f"this GC profile has no column of {name}; give another file")
        yield from _batches(*profile, name)
        return
    if not (reading := reading or bed.read_bedgraph(text, plain)):
        raise text.error_at_top(
            f"this is no track of {name}; give WIG, bedGraph, bigWig, or a table with the columns "
            f"chrom, start, end and {name}" + " (a genome goes to --fasta)" * (name == "gc")
        )
    for batch in reading.batches(1):
        yield replace(batch, probe_variables={name: pa.array(batch.tracks["value"][0])})


def _from_table(header: Header, name: str) -> Iterator[Batch]:
    is_cnvkit = {"chromosome", "start", "end", "gene", "log2"} <= set(header.keys)
    is_gatk = header.keys[:3] == ["contig", "start", "end"] and "gccontent" in header.keys
    places = place_columns(header, ReadOptions(), is_cnvkit if is_cnvkit or is_gatk else None)
    columns = _with_column_for(name, header, with_probe_variables(header, places))
    for batch in _batches(header, columns, name):
        yield cnr.with_strata(batch, header.text) if is_cnvkit else batch


def _batches(header: Header, columns: Columns, name: str) -> Iterator[Batch]:
    for batch in columns.batches(header)(1):
        yield replace(batch, tracks={"value": batch.probe_variables[name].to_numpy()[None]})


def _with_column_for(name: str, header: Header, columns: Columns) -> Columns:
    """The one under its usual name, or else a lone column that claims to be nothing else."""
    if name in columns.probe_variables:
        return columns
    rest = columns.unused(header)
    named = any(PROBE_VARIABLES[other].is_fraction for other in columns.probe_variables)
    if named or len(rest) != 1 or header.keys[rest[0]] not in ("value", "score", "datavalue"):
        raise header.text.error(
            header.line,
            f"there is no column of numbers named {name}, among {some_of(header.names, 8)}; "
            "rename the one that holds it, or give another file",
        )
    return replace(columns, probe_variables=columns.probe_variables | {name: rest[0]})
