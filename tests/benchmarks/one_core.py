"""`segment_array` beside its peers: python -m tests.benchmarks.one_core"""

from functools import partial

import numpy as np

import streamhaar as sh
from tests.benchmarks import peers, plain_numpy
from tests.benchmarks.measuring import cores, seconds, spread, taking_turns

PROBES = 2_300_000


def simulated():
    cohort = sh.simulate(1, PROBES, seed=1)
    chrom = cohort.chrom.values
    bounds = np.concatenate([[0], np.flatnonzero(chrom[1:] != chrom[:-1]) + 1, [PROBES]])
    return cohort.log2.values[0].astype(np.float64), bounds


def main():
    (y, bounds), random = simulated(), np.random.default_rng(0)
    sides = random.uniform(10, 100, PROBES), random.lognormal(6, 1, PROBES)
    ours = {
        "streamhaar": partial(sh.segment_array, y, bounds),
        "streamhaar, float32": partial(sh.segment_array, y.astype(np.float32), bounds),
        "streamhaar, two decimals": partial(sh.segment_array, y.round(2), bounds),
        "streamhaar, 1% missing": partial(
            sh.segment_array, np.where(random.random(PROBES) < 0.01, np.nan, y), bounds
        ),
        "streamhaar, weights and intensities": partial(sh.segment_array, y, bounds, *sides),
    }
    starts = [run().start for run in ours.values()][0]  # noqa: RUF015 (it also warms each one up)
    (refine := partial(sh.segment_array, y, bounds, method="refine"))()
    assert np.array_equal(starts, plain_numpy.segment(y, bounds)[0])

    timers = {name: partial(seconds, run, 9) for name, run in ours.items()}
    timers |= peers.haarseg_timers(y, bounds, weights_and_intensities=sides)
    timers["streamhaar, refine"] = partial(seconds, refine, 5)
    for name, present, run in (
        ("CNVkit haar", peers.has_cnvkit(), peers.cnvkit_haar),
        ("DNAcopy", peers.has_r_package("DNAcopy"), partial(peers.cbs, smooth=False)),
    ):
        if present:
            timers[name] = lambda run=run: run(y, bounds)[0]
        else:
            print(f"{name} is not installed.")
    times = taking_turns(3, **timers)

    print(f"{PROBES:,} simulated probes, 23 chromosomes, one core, float64 unless stated")
    for name, time in times.items():
        own = "streamhaar" + ", weights and intensities" * ("weights" in name)
        ratio = "" if "streamhaar" in name else f"{spread(time / times[own], 0)} times haar's"
        print(f"{name:<43}{spread(time / PROBES * 1e9):>30} ns a probe  {ratio}")


if __name__ == "__main__":
    with cores(1):
        main()
