"""Parsing of delimited text, from bytes to typed columns. Nothing here interprets a column.

- `files`: a file as numbered lines of UTF-8, whatever its compression, encoding and line ends.
- `containers`: `open_text`, which also presents DataFrames, Parquet, Excel and BCF as such lines.
- `header`: finds a table's header line, delimiter and width.
- `table`: parses the rows under a header, a block at a time.
- `concatenated`: removes the repeated headers of files that were joined with `cat`.
- `cells`: converts cells to numbers and positions, however they are spelt.
"""
