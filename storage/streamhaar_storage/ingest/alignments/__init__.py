"""Turning BAM and CRAM files into binned read depth and allele counts.

In the order of the work:

- `inspection`: reading the files' headers, and finding the matched normals among them.
- `design`: what to count, from `--targets`, `--sites` and `--fasta`, checked against the files.
- `counting`: counting reads in small cells, in pieces that are saved so that none is done twice.
- `bins`: choosing a bin width, summing cells into bins, and estimating mappability.
- `staging`: the entry point, `count_files`, which runs these steps and stages the results.
"""
