"""Called by peers.py, under a Python that has CNVkit, with a folder of float64 vectors."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from cnvlib.cnary import CopyNumArray
from cnvlib.segmentation import do_segmentation

folder = Path(sys.argv[1])
y, bounds = np.fromfile(folder / "y"), np.fromfile(folder / "bounds").astype(int)
names = np.repeat([f"chr{number}" for number in range(1, len(bounds))], np.diff(bounds))
start = 100 * np.arange(len(y))
bins = {"chromosome": names, "start": start, "end": start + 100, "gene": "-", "log2": y}
ratios = CopyNumArray(pd.DataFrame(bins | {"depth": 1.0, "weight": 1.0}), {"sample_id": "sample"})
began = time.perf_counter()
segments = do_segmentation(ratios, "haar", skip_outliers=0, processes=1)
np.array([time.perf_counter() - began, *(segments["start"] // 100)]).tofile(folder / "answer")
