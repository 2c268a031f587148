"""The SNPs at which alleles are counted."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.alignments.pileup import Sites
from streamhaar_storage.readers.formats.vcf_calls import ALT, REF, is_vcf, vcf_header
from streamhaar_storage.readers.reading import Labels
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.table import Rows, Table

_BASES = pa.array([*"ACGTacgt"])
_LETTERS = np.frombuffer(b"ACGTACGT", np.uint8)


def read_sites(text: TextFile) -> dict[str, Sites]:
    """A VCF's biallelic SNVs, by chromosome. Of several at one place, the first."""
    if not is_vcf(text):
        raise text.error_at_top("--sites takes a VCF or BCF of common SNPs; give one")

    def snvs(rows: Rows) -> dict[str, Array]:
        ref, alt = (pc.index_in(rows.raw(c), _BASES).fill_null(-1).to_numpy() for c in (REF, ALT))
        chrom, table = Labels.of(rows.raw(0)), np.array([rows.positions(1) - 1, ref, alt])
        is_snv = (table >= 0).all(axis=0)
        return {name: table[:, is_snv & (chrom.codes == n)] for n, name in enumerate(chrom.names)}

    parts: dict[str, list[Array]] = {}
    for found in Table(vcf_header(text)[0], [0, REF, ALT], [1], []).map(snvs, 2):
        for name, table in found.items():
            parts.setdefault(name, []).extend([table] if table.size else [])
    sites = {}
    for name in (name for name in parts if parts[name]):
        places, firsts = np.unique((table := np.hstack(parts[name]))[0], return_index=True)
        sites[name] = Sites(places, _LETTERS[table[1:, firsts]])
    if not sites:
        raise text.error(None, "it has no SNP with one ALT base; give a VCF of common SNPs")
    text.warn_of_doubts()
    return sites
