"""The segmentation stage: from a cohort's log2 ratios to blocks of segments.

The mathematics is in `streamhaar.method`. This package picks a way to divide the work into tasks,
which never changes the segments.

- `plan`: `LazySegments`, the entry point, which chooses among the others.
- `whole_samples`: tasks for samples that are read in one block.
- `haar_passes`: HaarSeg on samples that are too long for one block.
- `by_chromosome`: the same for methods that need each chromosome whole.
- `metrics`: carrying each sample's depth metrics into the result.
- `together`: joint segmentation of related samples.
"""
