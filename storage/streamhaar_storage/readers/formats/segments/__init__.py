"""Reading files of copy-number segments that any program wrote.

- `recognition`: telling a file of segments from a file of probes.
- `layouts`: finding which column is which.
- `allele_copies`: other programs' major and minor copy numbers.
- `reader`: reading one file into a table of log2 ratios.
"""
