"""Working out what the columns of a table mean, and reading them once that is known.

- `names`: the usual spellings of column names, and what a name says about its column.
- `positions`: finds the columns that place each probe on the genome.
- `probe_map`: looks up the positions of probes that a table only names.
- `values`: chooses the columns that hold the copy-number signal.
- `roles`: assigns the remaining columns, such as samples, weights and B-allele frequencies.
- `batches`: `Columns`, which records those choices and reads the table accordingly.
"""
