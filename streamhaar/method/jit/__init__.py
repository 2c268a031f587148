"""What only serves numba. Importing these modules imports it, so do that on first use."""
