"""HaarSeg, as in the paper."""
