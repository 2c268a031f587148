"""Paths, URLs and file systems: local disks, S3 and zip archives."""
