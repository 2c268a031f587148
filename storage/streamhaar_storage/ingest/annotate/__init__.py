"""Adding information from other files to a cohort that has already been read.

- `covariates`: GC content, mappability and other properties of the probes, from track files.
- `fasta`: GC and repeat content, counted in a genome's sequence.
- `allele_files`: reading the `--alleles` files, and deciding whose alleles each column holds.
- `sites`: merging SNP sites, with their alleles, into the cohort's probe axis.
"""
