"""From depth to clean ratios: a sample is regressed on its reference and on GC."""
