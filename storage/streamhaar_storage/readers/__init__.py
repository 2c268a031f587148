"""Readers that turn input files, as people and programs save them, into batches of probes.

A probe is one measured place on the genome: an array probe, a SNP or a sequencing bin. The readers
only parse. `streamhaar_storage.ingest` merges what they return into a cohort.

- `reading`: the records that every format's reader returns.
- `text`: from bytes to lines, headers and cells, whatever the compression, encoding or delimiter.
- `columns`: which columns of a table hold positions, samples and values.
- `formats`: the readers of particular file formats, and the detection of a file's format.
- `auxiliary`: files that hold no signal, such as genes, sample sheets and GC tracks.
- `alignments` and `htslib`: BAM and CRAM files, through pysam.
"""
