"""The mathematics, on plain arrays: no Dask and no I/O."""
