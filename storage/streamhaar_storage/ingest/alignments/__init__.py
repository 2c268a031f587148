"""Counting the reads of BAM and CRAM files, in pieces that are kept, into sheets of depth."""
