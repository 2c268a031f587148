"""HaarSeg's compiled loops. `haar.records` defines their terms and data.

- `window`: the buffers that hold one tile of valid probes.
- `transform`: the Haar transform of a tile, and its peaks.
- `noise`: the exact median difference between neighbouring probes, and so the noise.
- `selection`: false discovery rate thresholding, and merging of the levels.
- `means`: the means and standard errors of segments.
- `scan`: the pass over a block that calls the above, and the seams between blocks.
- `reduce`: turns the scan's tables into noise estimates and segments.
- `input_checks`: tests for smoothed or zero-filled data.

Importing any of these modules imports numba, so the start-up path must do so only on first use.
"""
