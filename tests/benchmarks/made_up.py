"""Stores of simulated tumours for the timed work. A sample's values follow from its number."""

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import check_cohort
from streamhaar_storage.stores.cohort_writing import append_samples, chunk_shape, write_cohort
from streamhaar_storage.stores.metadata import open_store
from tests.benchmarks.troubles import MEGABASES

AUTOSOMES = np.array(MEGABASES[:22]) * 10**6
NORMALS = 10**7  # samples from this number up have no events
EVENTS = 40


def places(count):
    """Evenly spread over the autosomes."""
    edges, step = np.append(0, AUTOSOMES.cumsum()), AUTOSOMES.sum() // count
    chrom = edges.searchsorted(along := np.arange(count) * step, "right")
    start = along - edges[chrom - 1]
    return pd.DataFrame({"chrom": chrom.astype(str), "start": start, "end": start + step})


def genes(count=20_000):
    spots = places(count)
    return spots.assign(end=spots.start + 60_000, name=[f"G{n}" for n in range(count)])


def mixture(random, sample, size):
    """(parent, probe): copies in the mixture of tumour and normal cells."""
    copies, purity = np.ones((2, size), np.float32), random.uniform(0.4, 0.9)
    for _ in range(EVENTS * (sample < NORMALS)):
        start, length = random.integers(size), int(size * 10 ** random.uniform(-3.3, -1.5))
        copies[random.integers(2), start : start + length] = 1 + purity * random.choice([-1, 1])
    return copies


def depth_rows(samples, size):
    """Counts with library sizes, GC bias, bins' efficiencies and five batch patterns."""
    common = np.random.default_rng(0)
    gc, efficiency = common.beta(12, 16, size), common.normal(0, 0.4, size).astype(np.float32)
    patterns = np.vstack([gc - gc.mean(), common.normal(0, 0.05, (5, size))]).astype(np.float32)

    def row(sample):
        random = np.random.default_rng([1, sample])
        bias = np.exp2(efficiency + random.standard_normal(6, np.float32) @ patterns)
        mean = random.uniform(50, 200) * bias * mixture(random, sample, size).mean(axis=0)
        return (mean + np.sqrt(mean) * random.standard_normal(size, np.float32)).round().clip(0)

    return {"depth": lazily(row, samples, size)}, {"gc": ("probe", gc)}


def allele_rows(samples, size):
    """A SNP array with no normal."""

    def both(sample):
        random = np.random.default_rng([2, sample])
        copies, alleles = mixture(random, sample, size), random.random((2, size)) < 0.5
        noise, total = random.standard_normal((2, size), np.float32), copies.sum(axis=0)
        spread = np.where(alleles[0] == alleles[1], 0.012, 0.035)
        baf = ((copies * alleles).sum(axis=0) / total + spread * noise[1]).clip(0, 1)
        return {"log2": 0.6 * np.log2(total / 2) + 0.2 * noise[0], "baf": baf}

    return {n: lazily(lambda s, n=n: both(s)[n], samples, size) for n in ("log2", "baf")}, {}


def lazily(row, samples, size):
    numbers = da.from_array(np.array(samples), chunk_shape(len(samples), size)[0])
    return numbers.map_blocks(
        lambda some: np.array([row(sample) for sample in some], np.float32),
        new_axis=1,
        chunks=(numbers.chunks[0], (size,)),
        meta=np.empty((0, 0), np.float32),
    )


def write(path, rows, samples, size):
    """Or append, if the store is there."""
    (tracks, about), bins = rows(samples, size), places(size)
    about |= {"chrom": ("probe", bins.chrom.to_numpy()), "position": ("probe", bins.start + 1)}
    about |= {"end": ("probe", bins.end)} if "depth" in tracks else {}
    dataset = xr.Dataset(
        {name: (("sample", "probe"), values) for name, values in tracks.items()},
        about | {"sample": [f"s{number}" for number in samples]},
    )
    cohort = check_cohort(dataset, next(iter(tracks)))
    if path.exists():
        append_samples(cohort, open_store(Location(path), "cohort"))
    else:
        write_cohort(cohort, Location(path), False)
    return path


def write_normals(path, size, count=12):
    return write(path, depth_rows, range(NORMALS, NORMALS + count), size)
