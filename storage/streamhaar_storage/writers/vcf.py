"""VCF 4.2: a record for each gain or loss, and a column for each sample."""

import re

import numpy as np

from ..errors import InputError
from .export import Export, distinct, safe_names, write_line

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
    calls = np.concatenate([rows[rows["call"] != 0] for rows in cohort.batches])
    calls = calls[np.lexsort((calls["end"], calls["start"], calls["chrom"]))]
    export.written = len(calls)
    with export.open() as file:
        file.write((_HEADER + "".join(f"##contig=<ID={name}>\n" for name in contigs)).encode())
        write_line(
            file, "#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *samples
        )
        for row in calls:
            kind, sample = "DUP" if row["call"] > 0 else "DEL", int(row["sample"])
            info = (
                f"SVTYPE={kind};END={row['end']};SVLEN={(row['end'] - row['start']) * row['call']}"
            )
            carrier = f"./1:{row['mean']:.6g}:{row['probes']}"
            columns = "./.\t" * sample + carrier + "\t./." * (len(samples) - sample - 1)
            # POS is the base before the event, or the first base if there is none before.
            place = contigs[row["chrom"]], str(max(row["start"], 1))
            write_line(
                file, *place, ".", "N", f"<{kind}>", ".", "PASS", info, "GT:LOG2:PROBES", columns
            )
