"""Time and memory as cohorts grow: python -m tests.benchmarks.scaling [--beyond-memory]"""

import sys

import dask.array as da
import numpy as np
import psutil

import streamhaar as sh
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import check_cohort
from streamhaar_storage.stores.cohort_writing import write_cohort
from tests.benchmarks.measuring import run_measured, scratch, spread, streamhaar

SUM = "import sys, xarray; xarray.open_zarr(sys.argv[1]).log2.sum().compute()"


def write_one_chromosome(store, samples, probes, events):
    cohort = sh.simulate(samples, probes, event_spacing=probes // events).assign_coords(
        chrom=("probe", da.ones(probes, dtype=int, chunks=1 << 21)),
        position=("probe", da.arange(1, probes + 1, chunks=1 << 21)),
    )
    write_cohort(check_cohort(cohort), Location(store), force=False)


def measure(samples, probes, *options, events=None, runs=3):
    with scratch() as folder:
        store = folder / "cohort.zarr"
        if events:
            write_one_chromosome(store, samples, probes, events)
        else:
            streamhaar("simulate", store, "--samples", samples, "--probes", probes)
        command = ("segment", store, "-o", folder / "result.zarr", "--force", *options)
        turns = [
            (*streamhaar(*command), *run_measured(sys.executable, "-c", SUM, store))
            for _ in range(runs)
        ]
    time, peak, sum_time, sum_peak = np.transpose(turns)
    size = f"{samples:,} x {probes:,} ({samples * probes * 4 / 1e9:.1f} GB)"
    size += f", one chromosome with {events:,} events" if events else ""
    print(
        f"{size}: {spread(time)} s, {spread(time / sum_time)} times the sum's; "
        f"{spread(peak / 1e6, 0)} MB, against {np.median(sum_peak) / 1e6:.0f}"
    )


if __name__ == "__main__":
    if "--beyond-memory" in sys.argv:
        print(f"This machine has {(memory := psutil.virtual_memory().total) / 1e9:.1f} GB.")
        measure(int(1.2 * memory / 4e6), 1_000_000, "--memory-limit", "2GB", runs=1)
    else:
        for shape in ((200, 1_000_000), (2000, 1_000_000)):
            measure(*shape)
        for probes, events in ((50, 1000), (200, 1000), (800, 1000), (200, 40_000)):
            measure(1, probes * 1_000_000, events=events)
