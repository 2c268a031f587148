"""The reader for CNVkit's copy ratios (.cnr) and coverage files (.cnn). Starts are 0-based.

Both have a column named `log2`. In a coverage file it is the logarithm of the read depth, and not
a ratio, so the two must be told apart.
"""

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

# CNVkit writes a log2 of -20 for a depth of 0. Anything up to this is taken to mean no reads.
_MAX_LOG2_WITHOUT_READS = -19
# What CNVkit writes in place of a gene, for bins that are off target.
_OFF_TARGET_LABELS = pa.array(["Antitarget", "Background"])


def read_cnvkit(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read CNVkit's copy ratios or coverage, or return None if the file is neither."""
    required = {"chromosome", "start", "end", "log2"}
    if options.format is None and text.suffix not in (".cnr", ".cnn"):
        required.add("gene")  # The other four are too common to identify CNVkit alone.
    header = find_header(text, required.issubset)
    if header is None:
        return None
    if options.scale in (None, "depth") and _is_coverage(header):
        return _read_coverage(header, options)
    return read_table(header, options, "CNVkit copy ratios", zero_based=True)


def add_strata(batch: Batch, text: TextFile) -> Batch:
    """Return the batch with a probe variable, "stratum", that is "target" or "antitarget".

    The file's name says that all its bins are off target, or else the `gene` of each bin does. Such
    labels are removed from the genes.
    """
    genes = batch.probe_variables.get("gene", pa.repeat("", len(batch.position)))
    has_label = pc.is_in(genes, _OFF_TARGET_LABELS)
    is_off_target = pc.or_(has_label, text.stem.endswith("antitargetcoverage"))
    strata = pc.if_else(is_off_target, "antitarget", "target")
    variables = {"stratum": strata} | batch.probe_variables
    if "gene" in variables:
        variables["gene"] = pc.if_else(has_label, "", genes)
    return replace(batch, probe_variables=variables)


def _is_coverage(header: Header) -> bool:
    """Recognise a coverage file by its name, or by its depths being 2 to the power of `log2`."""
    if "weight" in header.keys:
        return False
    if header.text.suffix == ".cnn" or "targetcoverage" in header.text.stem:
        return True
    if "depth" not in header.keys:
        return False
    try:
        depth = np.array(header.cells(header.need("depth")), float)
        log2 = np.array(header.cells(header.need("log2")), float)
    except ValueError:
        return False
    implied_depth = np.exp2(log2.clip(max=99))  # The clip prevents overflow.
    return bool(depth.any()) and np.allclose(depth, implied_depth, rtol=0.01, atol=0.01)


def _read_coverage(header: Header, options: ReadOptions) -> Reading:
    """Read a coverage file or a pooled reference as linear depths."""
    # A pooled reference, which has a `spread`, gives a plain mean as its depth. Its log2 is what
    # CNVkit divides by, so that is read instead.
    use_depth = "depth" in header.keys and "spread" not in header.keys
    default_column = "depth" if use_depth else "log2"
    options = replace(options, value_columns=options.value_columns or (default_column,))
    reading = read_table(header, options, "CNVkit coverage", zero_based=True)
    is_log2 = [name.lower() for name in options.value_columns] == ["log2"]

    def read_batches(threads: int) -> Iterator[Batch]:
        for batch in reading.batches(threads):
            values = batch.tracks["value"]
            if is_log2:
                with np.errstate(over="ignore"):
                    depth = np.exp2(values)
                depth[values <= _MAX_LOG2_WITHOUT_READS] = 0
                batch = replace(batch, tracks=batch.tracks | {"value": depth})
            yield add_strata(batch, header.text)

    samples = [re.sub(r"[._-](anti)?targetcoverage$", "", name) for name in reading.samples]
    return replace(reading, samples=samples, scale="depth", batches=read_batches)
