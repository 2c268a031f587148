"""What the benchmarks share. They need Linux, to pin themselves to cores."""

import os
import time
from contextlib import contextmanager

import numpy as np


@contextmanager
def cores(count):
    """This thread, and the threads and processes that it starts, run on so many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def seconds(function, repeats=1):
    """The median of some runs."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def taking_turns(rounds, **timers):
    """Median seconds for each. Taking turns spreads a shared machine's moods over them all."""
    times = [{name: timer() for name, timer in timers.items()} for _ in range(rounds)]
    return {name: float(np.median([one[name] for one in times])) for name in timers}
