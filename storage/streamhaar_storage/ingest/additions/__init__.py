"""What is joined to a cohort: covariates, a FASTA's GC, and alleles."""
