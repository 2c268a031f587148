"""A terabyte through a scheduler and two workers: python -m tests.benchmarks.terabyte [SAMPLES]

The values never exist at once. Each sample is generated from its own seed when a worker reads it:
stretches of one seeded pool of Gaussian noise, plus random events. The result needs 12 GB of disk.
"""

import os
import resource
import sys
import time
from functools import cache

import numpy as np
from dask import delayed
from distributed import Client, LocalCluster

import streamhaar as sh
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.tasks import Job, run_jobs
from tests.benchmarks.measuring import scratch

PROBES, STRETCH = 2_500_000, 50_000


@cache
def noise_pool():
    return 0.15 * np.random.default_rng(0).standard_normal(1 << 21, np.float32)


def generate(sample, row):
    random, pool = np.random.default_rng([1, sample]), noise_pool()
    for stretch, at in zip(
        row.reshape(-1, STRETCH),
        random.integers(len(pool) - STRETCH, size=PROBES // STRETCH),
        strict=True,
    ):
        stretch[:] = pool[at : at + STRETCH]
    events = PROBES // 5000
    starts, lengths = random.integers(PROBES, size=events), random.integers(10, 300, events)
    heights = random.uniform(0.4, 1, events) * random.choice([-1, 1], events)
    for start, length, height in zip(
        starts.tolist(), lengths.tolist(), heights.tolist(), strict=True
    ):
        row[start : start + length] += height
    return row


class Generated(LazyArray):
    def __init__(self, samples):
        self.shape, self.chunks, self.dtype = (samples, PROBES), (1, PROBES), np.dtype(np.float32)

    def read(self, region):
        rows = np.empty((region[0].stop - region[0].start, PROBES), self.dtype)
        for sample, row in enumerate(rows, region[0].start):
            generate(sample, row)
        return rows[:, region[1]]


def usage():
    own = resource.getrusage(resource.RUSAGE_SELF)
    return own.ru_maxrss / 1000, own.ru_utime + own.ru_stime


def serve(connection):
    """The scheduler, in a process of its own so that its cost can be told from the client's."""
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit="2GB", **addresses
    ) as cluster:
        connection.send(cluster.scheduler_address)
        connection.recv()


def run(client, samples, folder):
    cohort = sh.simulate(samples, PROBES)
    cohort["log2"].data = Generated(samples).to_dask()
    began = time.perf_counter()
    sh.segment(cohort).save(folder / "result.zarr")
    elapsed = time.perf_counter() - began
    tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    print(
        f"{samples * PROBES * 4 / 1e12:g} TB in {elapsed:.0f} s: "
        f"{samples * PROBES / elapsed / 1e6:.0f} M values a second, {tasks:,} tasks"
    )
    processes = {
        "client": usage(),
        "scheduler": client.run_on_scheduler(usage),
        **client.run(usage),
    }
    for name, (megabytes, cpu) in processes.items():
        print(f"  {name}: peak {megabytes:.0f} MB, {cpu:.0f} s of CPU")

    result = sh.open_result(folder / "result.zarr")._selection.source
    for sample in np.random.default_rng(2).choice(samples, 25):
        expected = sh.segment_array(
            generate(sample, np.empty(PROBES, np.float32)), result.probes.bounds
        )
        (found,) = result.blocks(np.array([sample]))
        assert np.array_equal(found.segments["first"], expected.start)
        assert np.allclose(found.segments["mean"], expected.mean, rtol=0, atol=1e-9)
    print(f"  {len(result.segments):,} segments; 25 sampled rows equal segment_array's")


def cost_of_a_task(client, count=4000):
    before = usage()[1], client.run_on_scheduler(usage)[1]
    for _ in run_jobs((Job(delayed(os.getpid)(), 1) for _ in range(count)), count, "", ""):
        pass
    own, scheduler = (
        (usage()[1] - before[0]) / count,
        (client.run_on_scheduler(usage)[1] - before[1]) / count,
    )
    print(
        f"An empty task costs the scheduler {scheduler * 1e3:.2f} ms, "
        f"and the client {own * 1e3:.2f} ms"
    )


if __name__ == "__main__":
    import multiprocessing

    from tests.benchmarks import terabyte  # so that workers can import what they are sent

    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=terabyte.serve, args=(theirs,))
    server.start()
    try:
        with Client(ours.recv()) as client, scratch() as folder:
            terabyte.run(client, int(sys.argv[1]) if sys.argv[1:] else 100_000, folder)
            terabyte.cost_of_a_task(client)
    finally:
        ours.send("stop")
        server.join()
