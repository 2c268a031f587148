"""`refine` for several samples that share most of their breakpoints."""
