"""Cohorts and results in Zarr."""
