"""The constants that several steps of the method `allelic` share.

A site's *offset* is its B-allele frequency (BAF) less that of the heterozygous mode, so a
homozygous site lies near -0.5 or 0.5.
"""

# A site with a smaller offset is nearer to the heterozygous mode than to a homozygous one. It is
# less than a quarter because an array's homozygous modes may lie inside 0 and 1.
MAX_HETEROZYGOUS_OFFSET = 0.22

# A site is taken to be heterozygous if the probability of that is higher than this.
SURELY_HETEROZYGOUS = 0.9

# Fewer heterozygous sites than this measure the imbalance of a region only weakly.
MIN_REGION_HETS = 20

# Fewer sites than this say too little about a whole sample or pair.
MIN_SAMPLE_SITES = 80

# The parameters of a whole sample are learnt from a subsample of at most this many sites.
MAX_FITTED_SITES = 30_000

# The rounds of each iterative estimate. A few suffice, because the genotypes lie well apart.
FIT_ROUNDS = 4

# A difference of more standard errors than this is not put down to chance.
SIGNIFICANT_Z = 3
