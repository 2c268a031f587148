"""Segmenting a store against merely summing it: python -m tests.benchmarks.store_speed"""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import dask
import xarray as xr

import streamhaar as sh
from tests.benchmarks.measuring import cores, scratch, seconds, streamhaar, taking_turns

SHAPE = 1000, 2_300_000


def add_up(store):
    xr.open_zarr(store).log2.sum().compute()


def segment(store):
    sh.segment(sh.open_cohort(store)).save(store.with_name("result.zarr"), force=True)


def timed(function, store, threads):
    with dask.config.set(num_workers=threads):
        return seconds(partial(function, store))


def process_on(count, store):
    """A warm process whose every thread, Zarr's included, keeps to so many cores."""
    with cores(count):
        process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        for function in (add_up, segment):
            process.submit(timed, function, store, count).result()
    return process


def measure(samples, probes, store):
    streamhaar("simulate", store, "--samples", samples, "--probes", probes)
    with process_on(1, store) as one, process_on(2, store) as two:
        times = taking_turns(
            5,
            summing=lambda: two.submit(timed, add_up, store, 2).result(),
            two=lambda: two.submit(timed, segment, store, 2).result(),
            one=lambda: one.submit(timed, segment, store, 1).result(),
        )
    print(
        f"{samples:,} x {probes:,}: summing {times['summing']:.2f} s; "
        f"segmenting {times['two']:.2f} s "
        f"({times['two'] / times['summing']:.2f} times the sum, "
        f"{samples * probes / times['two'] / 1e6:.0f} M values a second); "
        f"one core {times['one']:.2f} s ({times['one'] / times['two']:.2f} times two)"
    )


if __name__ == "__main__":
    with scratch() as folder:
        measure(*(map(int, sys.argv[1:]) if sys.argv[1:] else SHAPE), folder / "cohort.zarr")
