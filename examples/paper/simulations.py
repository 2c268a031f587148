"""Signals with known breakpoints. Each function gives one profile: its truth, then its values."""

import numpy as np


def tumour(random, probes=10_000):
    """A stand-in for Willenbrock and Fridlyand's simulation, after snapCGH's version of it."""
    lengths = np.ceil(random.lognormal(np.log(55), 1.2, probes // 20)).astype(int)
    copies = random.choice(6, len(lengths), p=[0.04, 0.15, 0.5, 0.15, 0.1, 0.06])
    purity = random.uniform(0.3, 0.7)
    truth = np.repeat(np.log2((copies * purity + 2 * (1 - purity)) / 2), lengths)[:probes]
    return truth, truth + random.normal(0, random.uniform(0.1, 0.2), probes)


def events(random, probes, count, lengths, heights):
    """One event in each of `count` equal slots, clear of the slot's edges."""
    truth, slot = np.zeros(probes), probes // count
    for first in range(0, slot * count, slot):
        length = lengths(random)
        start = first + random.integers(slot // 8, slot - slot // 8 - length)
        truth[start : start + length] = random.uniform(*heights) * random.choice([-1, 1])
    return truth


def short_events(random):
    truth = events(random, 10_000, 20, lambda r: r.integers(3, 9), (0.5, 1))
    return truth, truth + random.normal(0, 0.15, len(truth))


def outliers(random):
    truth, values = tumour(random)
    hit = random.random(len(values)) < 0.01
    return truth, values + hit * random.uniform(1, 3, len(values)) * random.choice(
        [-1, 1], len(values)
    )


def faint_events(random):
    truth = events(random, 50_000, 4, lambda r: r.integers(1000, 4001), (0.05, 0.12))
    return truth, truth + random.normal(0, 0.25, len(truth))


# Each with the distance, in probes, within which a breakpoint counts as found.
SIMULATIONS = {
    "tumours": (tumour, 2),
    "short events": (short_events, 1),
    "tumours with 1% outliers": (outliers, 2),
    "faint, long events": (faint_events, 100),
}
