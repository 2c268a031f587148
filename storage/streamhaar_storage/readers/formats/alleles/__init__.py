"""Readers for files that give the reads of each allele at SNP sites.

- `counts`: `AlleleCounts`, which every reader here returns, and operations on it.
- `tables`: the tables of snp-pileup, Sequenza, GATK, alleleCounter and AMBER.
- `vcf`: allele depths in a VCF.
- `detect`: choosing among those readers, and plain tables of B-allele frequencies (BAF).
- `pairing`: telling a normal from its tumour by name.
- `as_input`: using such a file as the main input, with log2 ratios taken from its read depths.
"""
