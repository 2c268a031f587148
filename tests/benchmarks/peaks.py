"""Peaks on known answers, and their speed: python -m tests.benchmarks.peaks [SECTION...]"""

import resource
import sys
import warnings

import numpy as np
import pandas as pd

import streamhaar as sh
from streamhaar.analysis.selection import Selection
from streamhaar.execution.sources import ComputedSegments
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.stores.results import (
    SAMPLE_ROW,
    SEGMENT_ROW,
    SegmentBlock,
    with_coordinates,
)
from tests.benchmarks.measuring import seconds
from tests.helpers import shared

SPACING = 1000  # bases between probes


def genome(probes):
    sizes = np.linspace(5, 1, 22)
    return np.append(0, (sizes.cumsum() / sizes.sum() * probes).round()).astype(np.int64)


def passengers(random, bounds, count):
    """First and stop probes, and heights: from a 30,000th of the genome to a whole chromosome."""
    sizes = np.diff(bounds)
    chrom = random.choice(22, count, p=sizes / sizes.sum())
    lengths = np.exp(random.uniform(np.log(bounds[-1] / 30_000 + 4), np.log(sizes[0]), count))
    lengths = np.minimum(lengths.astype(int), sizes[chrom])
    first = bounds[chrom] + random.integers(sizes[chrom] - lengths + 1)
    return first, first + lengths, random.choice([-1, 1], count) * random.uniform(0.2, 0.8, count)


def over(random, bounds, target, sign):
    """An event of 10 to 2,000 probes that holds the target."""
    length, chrom = int(10 * 200 ** random.random()), np.searchsorted(bounds, target, "right")
    first = target - random.integers(length)
    stop = min(first + length, bounds[chrom])
    return [max(first, bounds[chrom - 1])], [stop], [sign * random.uniform(0.3, 1.2)]


def result_of(samples, bounds):
    """A called result, from each sample's lists of events."""
    tables = []
    for number, events in enumerate(samples):
        first, stop, height = (np.concatenate(column) for column in zip(*events, strict=True))
        edges = np.unique(np.concatenate([bounds, first, stop]))
        changes = (np.bincount(edges.searchsorted(e), height, len(edges)) for e in (first, stop))
        rows = np.zeros(len(edges) - 1, SEGMENT_ROW)
        rows["sample"], rows["first"], rows["stop"] = number, edges[:-1], edges[1:]
        rows["mean"], rows["probes"] = np.subtract(*changes).cumsum()[:-1], np.diff(edges)
        rows["call"] = np.sign(rows["mean"]) * (np.abs(rows["mean"]) > 0.1)
        tables.append(rows)
    facts = np.zeros(len(tables), SAMPLE_ROW)
    facts["segments"], facts["valid_probes"] = list(map(len, tables)), bounds[-1]
    position = SPACING * (1 + np.arange(bounds[-1]) - np.repeat(bounds[:-1], np.diff(bounds)))
    probes = Probes(np.arange(1, 23), bounds, position, None, str(bounds))
    made = ComputedSegments(SegmentBlock(facts, with_coordinates(np.concatenate(tables), probes)))
    made.names = np.array([f"s{number}" for number in range(len(tables))], object)
    made.probes, made.inputs, made.annotations = probes, (), {}
    made.provenance = {"settings": {"method": "refine"}, "calls": {"by": "mad"}}
    return sh.Result(Selection.of(made))


def cohort(seed, samples=200, events=20, probes=100_000, drivers=0, share=0.1):
    """The result, and each driver's chromosome, base and call."""
    random, bounds = np.random.default_rng(seed), genome(probes)
    targets = [(random.integers(probes), random.choice([-1, 1])) for _ in range(drivers)]
    lists = [
        [passengers(random, bounds, 1 + random.poisson(events * random.gamma(2, 0.5)))]
        + [over(random, bounds, *target) for target in targets if random.random() < share]
        for _ in range(samples)
    ]
    chrom = [np.searchsorted(bounds, target, "right") for target, _ in targets]
    truth = [
        (c, SPACING * (1 + target - bounds[c - 1]), "gain" if sign > 0 else "loss")
        for c, (target, sign) in zip(chrom, targets, strict=True)
    ]
    return result_of(lists, bounds), truth


def false_alarms(seeds, **shape):
    return np.mean([len(cohort(seed, **shape)[0].peaks(q=0.05)) > 0 for seed in seeds])


def held(seeds, **shape):
    """For each driver with a peak near it: whether the peak holds it, and its width in probes."""
    rows = []
    for seed in seeds:
        result, truth = cohort(seed, drivers=5, **shape)
        peaks = result.peaks()
        for chrom, base, call in truth:
            near = peaks[(peaks.chrom == chrom) & (peaks.call == call)]
            away = np.maximum(near.start - base, base - near.end).clip(lower=0)
            found = (away < 500 * SPACING).any()
            width = (near.end - near.start)[away.idxmin()] / SPACING if found else np.nan
            rows.append({"found": found, "held": (away == 0).any(), "width": width})
    return pd.DataFrame(rows)


def against_gistic(peaks):
    """(GISTIC2's peak, ours): whether their bounds overlap."""
    theirs = pd.read_csv(shared("recurrent/all_lesions.conf_99.txt"), sep="\t").iloc[:16]
    places = theirs["Wide Peak Limits"].str.extract(r"chr(\w+):(\d+)-(\d+)").to_numpy()
    hits = [
        (peaks.call == ("gain" if name.startswith("Amp") else "loss"))
        & (peaks.chrom.astype(str) == chrom)
        & (peaks.start < int(end))
        & (peaks.end >= int(start))
        for name, (chrom, start, end) in zip(theirs["Unique Name"], places, strict=True)
    ]
    return pd.DataFrame(np.array(hits), theirs.Descriptor.str.strip())


def leukaemia():
    peaks = sh.open_result(shared("recurrent/LAML_CBS_segments.tsv.gz")).peaks()
    hits = against_gistic(peaks)
    print(f"{hits.any(axis=1).sum()} of GISTIC2's 16; not", *hits.index[~hits.any(axis=1)])
    print("Others:\n", peaks[~hits.any(axis=0)].iloc[:, :7].to_string())


def simulations():
    for samples, events in ((30, 5), (200, 20), (1000, 60)):
        shape = {"samples": samples, "events": events}
        drivers = held(range(40), **shape, share=0.2 if samples < 100 else 0.06)
        found = drivers[drivers.found]
        print(
            f"{shape}: a peak at q < 0.05 in {false_alarms(range(200), **shape):.1%} of random "
            f"cohorts; drivers found {drivers.found.mean():.0%}, within bounds "
            f"{found.held.mean():.0%}, median width {found.width.median():.0f} probes"
        )


def speed():
    result = cohort(0, 10_000, 60, 1_000_000, drivers=20, share=0.03)[0]
    print(len(result.segments()), "segments,", len(result.peaks()), "peaks")
    times = np.array([[seconds(result.frequency), seconds(result.peaks)] for _ in range(5)])
    print("frequency, peaks:", np.median(times, axis=0).round(2), "s")
    print("ratio, least, most:", np.quantile(times[:, 1] / times[:, 0], [0.5, 0, 1]).round(1))
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sh.DataWarning)
    for section in sys.argv[1:] or ("leukaemia", "simulations", "speed"):
        {one.__name__: one for one in (leukaemia, simulations, speed)}[section]()
