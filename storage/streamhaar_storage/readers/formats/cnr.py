"""CNVkit's copy ratios, and its coverage files, whose `log2` is of depth and is no ratio."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.formats.table import read_table
from streamhaar_storage.readers.reading import Batch, Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header

_NO_READS = -19  # it writes -20 for a depth of 0
_OFF_TARGET = pa.array(["Antitarget", "Background"])  # in place of a gene


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    needed = {"chromosome", "start", "end", "log2"}
    if options.format is None and text.suffix not in (".cnr", ".cnn"):
        needed.add("gene")
    if (header := find_header(text, needed.issubset)) is None:
        return None
    if options.scale not in (None, "depth") or not _is_coverage(header):
        return read_table(header, options, "CNVkit copy ratios", zero_based=True)
    # A pooled reference's depth is a plain mean; its log2 is what CNVkit divides by.
    column = "depth" if "depth" in header.keys and "spread" not in header.keys else "log2"
    options = replace(options, value_columns=options.value_columns or (column,))
    reading = read_table(header, options, "CNVkit coverage", zero_based=True)

    is_logged = [name.lower() for name in options.value_columns] == ["log2"]

    def batches(threads: int) -> Iterator[Batch]:
        for batch in reading.batches(threads):
            depth = batch.tracks["value"]
            if is_logged:
                with np.errstate(over="ignore"):
                    depth = np.exp2(depth) * (depth > _NO_READS)
            yield with_strata(replace(batch, tracks=batch.tracks | {"value": depth}), text)

    samples = [re.sub(r"[._-](anti)?targetcoverage$", "", name) for name in reading.samples]
    return replace(reading, samples=samples, scale="depth", batches=batches)


def with_strata(batch: Batch, text: TextFile) -> Batch:
    """The file's name says which bins are off target, or else their `gene` does."""
    genes = batch.probe_variables.get("gene", pa.repeat("", len(batch.position)))
    marked = pc.is_in(genes, _OFF_TARGET)
    off = pc.or_(marked, text.stem.endswith("antitargetcoverage"))
    variables = {"stratum": pc.if_else(off, "antitarget", "target")} | batch.probe_variables
    if "gene" in variables:
        variables["gene"] = pc.if_else(marked, "", genes)
    return replace(batch, probe_variables=variables)


def _is_coverage(header: Header) -> bool:
    if header.text.suffix == ".cnn" or re.search("targetcoverage", header.text.stem):
        return "weight" not in header.keys
    if "depth" not in header.keys or "weight" in header.keys:
        return False
    try:
        depth, logs = (np.array(header.cells(header.need(key)), float) for key in ("depth", "log2"))
    except ValueError:
        return False
    return bool(depth.any()) and np.allclose(depth, np.exp2(logs.clip(max=99)), 0.01, 0.01)
