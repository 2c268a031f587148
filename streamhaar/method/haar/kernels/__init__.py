"""The compiled loops. Importing any of these modules imports numba, so do it on first use."""
