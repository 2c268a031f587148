"""`refine` beside the authors' HaarSeg: python -m tests.benchmarks.refine_speed"""

from functools import partial

import numpy as np

import streamhaar as sh
from tests.benchmarks import peers
from tests.benchmarks.measuring import cores, seconds, taking_turns
from tests.benchmarks.one_core import PROBES, simulated


def timer(*arrays):
    return partial(seconds, partial(sh.segment_array, *arrays, method="refine"), 3)


if __name__ == "__main__":
    (y, bounds), flat = simulated(), np.random.default_rng(0).normal(0, 0.2, 10_000_000)
    timers = {"refine": timer(y, bounds)} | peers.haarseg_timers(y, bounds)
    with cores(1):
        times = taking_turns(3, **timers)
        lengths = taking_turns(3, **{f"{n:,}": timer(flat[:n]) for n in (10**5, 10**6, 10**7)})
    for name, time in times.items():
        print(
            f"{name}: {time / PROBES * 1e9:.0f} ns a probe, {time / times['refine']:.1f} "
            "times refine's"
        )
    print(
        "a flat chromosome:", {probes: f"{time * 1e3:.1f} ms" for probes, time in lengths.items()}
    )
