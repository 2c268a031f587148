"""Alleles: columns of B-allele fractions, and files that count reads at SNP sites."""
