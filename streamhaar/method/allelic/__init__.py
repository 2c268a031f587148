"""Log ratios and B-allele fractions together: segments, then purity, ploidy and whole copies."""
