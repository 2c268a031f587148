"""Cohort questions, sparse against dense: python -m tests.benchmarks.answers"""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle

import dask
import numpy as np
import pandas as pd

import streamhaar as sh
from streamhaar.analysis.matrix import probe_spans
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.assembly import assemble
from streamhaar_storage.stores.metadata import open_store, write_marker
from streamhaar_storage.stores.result_parts import PartCheckpoint
from streamhaar_storage.stores.results import SegmentBlock
from streamhaar_storage.stores.updating import CallSet, write_calls
from tests.benchmarks.measuring import scratch, seconds

SAMPLES, PROBES, DISTINCT = 10_000, 1_000_000, 200


def write_result(path):
    """200 simulated samples, segmented and called, and then repeated."""
    source = sh.segment(sh.simulate(DISTINCT, PROBES)).call()._selection.source
    location, parts = Location(path), []
    write_marker(location, "result")
    checkpoint = PartCheckpoint(location / "_streamhaar")
    for first in range(0, SAMPLES, DISTINCT):
        rows = np.arange(first, first + DISTINCT)
        parts += checkpoint.save_block(
            rows,
            [f"s{row}" for row in rows],
            SegmentBlock(source.samples, source.segments),
        )
    assemble(location, None, checkpoint, parts, source.probes, source.provenance)
    calls = CallSet({"call": np.tile(source.segments["call"], SAMPLES // DISTINCT)}, {}, {})
    write_calls(open_store(location, "result"), calls._replace(settings=source.provenance["calls"]))


def genes():
    random, names = np.random.default_rng(0), np.unique(sh.simulate(1, 23).chrom.values)
    start = random.integers(0, 30_000_000, 20_000)
    return pd.DataFrame(
        {
            "chrom": random.choice(names, 20_000),
            "start": start,
            "end": start + random.integers(1000, 100_000, 20_000),
        }
    )


def sparse(path, question):
    regions = genes()
    ask = {
        "frequencies": lambda result: result.frequency(),
        "gene matrix": lambda result: result.matrix(regions),
    }[question]
    ask(sh.open_result(path).select(["s0"]))
    return seconds(lambda: ask(sh.open_result(path)), 3), resource.getrusage(
        resource.RUSAGE_SELF
    ).ru_maxrss / 1e6


def dense(path, question):
    """On a slice, through Dask on both cores, and scaled up."""
    result = sh.open_result(path).select([f"s{row}" for row in range(DISTINCT)])
    if question == "frequencies":
        called = result.called.data
        work = ((called > 0).mean(axis=0), (called < 0).mean(axis=0))
    else:
        _, first, stop = probe_spans(result._selection.source.probes, genes(), result._selection)
        edges = np.column_stack([first, stop])[np.argsort(first)].ravel()
        work = [
            result.fitted.data.map_blocks(
                lambda x: np.add.reduceat(x, edges, axis=1)[:, ::2], dtype=float
            )
        ]
    return seconds(lambda: dask.compute(*work), 3) * SAMPLES / DISTINCT


def redraw():
    box = sh.plot.explore(sh.simulate(1, 2_000_000).compute())
    method, q, penalty = box.children[0].children[2], *box.children[1].children[::2]
    for name, control, values in (
        ("haar", q, cycle([0.01, 0.001])),
        ("refine", penalty, cycle([2, 1])),
    ):
        method.value = name
        time = seconds(
            lambda control=control, values=values: setattr(control, "value", next(values)), 7
        )
        print(f"2 M probes segmented again by {name} and redrawn: {time:.2f} s")


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


if __name__ == "__main__":
    with scratch() as folder:
        alone(write_result, path := folder / "result.zarr")
        print(repr(sh.open_result(path)))
        for question in ("frequencies", "gene matrix"):
            (time, peak), slow = alone(sparse, path, question), alone(dense, path, question)
            print(
                f"{question}: {time:.2f} s in {peak:.2f} GB; dense {slow:.0f} s "
                f"({slow / time:.0f} times)"
            )
    redraw()
