"""Reading the SNPs at which alleles are counted in alignments, from the VCF given with --sites."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.array_types import IntArray
from streamhaar_storage.readers.alignments.pileup import SnpSites
from streamhaar_storage.readers.formats.vcf_fields import (
    ALT,
    CHROM,
    POS,
    REF,
    is_vcf,
    read_vcf_header,
)
from streamhaar_storage.readers.reading import Labels
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.table import Rows, TableParser

_BASES = pa.array([*"ACGTacgt"])
# The ASCII code of each of those bases in upper case.
_UPPER_CASE_CODES = np.frombuffer(b"ACGTACGT", np.uint8)


class _SnvBlock(NamedTuple):
    """The single-nucleotide variants (SNVs) of one chromosome in one block of a VCF.

    Attributes:
        positions: 0-based positions, with shape (SNVs,).
        alleles: Indices into `_BASES`, with shape (2, SNVs): the reference, then the alternative.
    """

    positions: IntArray
    alleles: IntArray


def read_sites(text: TextFile) -> dict[str, SnpSites]:
    """Return a VCF's biallelic SNVs by chromosome, sorted by position.

    Of several at one position, the first is kept.
    """
    if not is_vcf(text):
        raise text.error_at_top("--sites takes a VCF or BCF of common SNPs; give one")
    header, _ = read_vcf_header(text)
    parser = TableParser(header, text=[CHROM, REF, ALT], positions=[POS], numbers=[])
    blocks_by_chrom: dict[str, list[_SnvBlock]] = {}
    for parsed in parser.map(_parse_snvs, threads=2):
        for chrom, block in parsed.items():
            blocks_by_chrom.setdefault(chrom, []).append(block)

    sites = {}
    for chrom, blocks in blocks_by_chrom.items():
        positions = np.concatenate([block.positions for block in blocks])
        if not len(positions):
            continue
        alleles = np.hstack([block.alleles for block in blocks])
        positions, first_indices = np.unique(positions, return_index=True)
        sites[chrom] = SnpSites(positions, _UPPER_CASE_CODES[alleles[:, first_indices]])
    if not sites:
        raise text.error(None, "it has no SNP with one ALT base; give a VCF of common SNPs")
    text.emit_warnings()
    return sites


def _parse_snvs(rows: Rows) -> dict[str, _SnvBlock]:
    """Return the rows whose REF and ALT are each a single base, by chromosome."""
    chrom = Labels.from_cells(rows.raw(CHROM))
    positions = rows.positions(POS) - 1
    alleles = np.array([_base_indices(rows, REF), _base_indices(rows, ALT)])
    is_snv = (positions >= 0) & (alleles >= 0).all(axis=0)
    blocks = {}
    for code, name in enumerate(chrom.names):
        is_kept = is_snv & (chrom.codes == code)
        blocks[name] = _SnvBlock(positions[is_kept], alleles[:, is_kept])
    return blocks


def _base_indices(rows: Rows, column: int) -> IntArray:
    """Return the index in `_BASES` of each row's allele, or -1 if it is not a single base."""
    indices: IntArray = pc.index_in(rows.raw(column), _BASES).fill_null(-1).to_numpy()
    return indices
