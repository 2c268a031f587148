"""Readers for the files that accompany a cohort, and hold no copy-number signal.

- `regions`: genes, targets or cytobands. `region_layouts` works out which column holds what,
  and `vendor_names` finds the gene symbols in the BED files of panels.
- `sample_sheet`: annotations of the samples, such as sex and purity.
- `probe_tracks`: annotations along the genome, such as GC content and mappability.
- `sites`: the SNPs at which alleles are counted in alignments.
"""
