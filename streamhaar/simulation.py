"""Simulated cohorts of any size. Any block can be generated alone, from the seed."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import xarray as xr

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array, LazyArray, unwrap_dask
from streamhaar_storage.model.cohort import check_cohort
from streamhaar_storage.model.probes import ChromosomeRuns
from streamhaar_storage.stores.cohort_writing import chunk_shape, write_cohort
from streamhaar_storage.stores.metadata import OWN_FOLDER
from streamhaar_storage.stores.results import SEGMENT_CHUNK, SEGMENT_ROW, with_coordinates
from streamhaar_storage.writers import write_export
from streamhaar_storage.writers.export import Segmentation
from streamhaar_storage.writers.output import Outputs

TRUTH = f"{OWN_FOLDER}/truth.seg"
_PAGE = 1 << 18  # probes that share a random stream
_CHROMOSOMES = [*(f"chr{number}" for number in range(1, 23)), "chrX"]


def simulate(samples: int, probes: int, seed: int = 0, *, event_spacing: int = 5000) -> xr.Dataset:
    """A lazy cohort on 23 chromosomes: gains and losses in Gaussian noise.

    Args:
        samples: How many samples. Each has a noise level between 0.1 and 0.2.
        probes: How many probes.
        seed: The same seed gives the same values.
        event_spacing: Probes for each event, on average. Events are 0.4 to 1 high, and about 100
            probes long.
    """
    sizes = {"samples": (samples, 1), "probes": (probes, 1), "event spacing": (event_spacing, 20)}
    for name, (value, least) in (sizes | {"seed": (seed, 0)}).items():
        if not (isinstance(value, Integral) and value >= least):
            raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
    signal = _Signal(int(samples), int(probes), int(seed), int(event_spacing))
    count, width = min(len(_CHROMOSOMES), probes), signal.chunks[1]
    shares = np.append(0, np.linspace(5, 1, count).cumsum())
    bounds = np.arange(count + 1) + np.rint(shares / shares[-1] * (probes - count)).astype(np.int64)
    chrom = ChromosomeRuns(np.array(_CHROMOSOMES[:count], object), bounds, width)
    return xr.Dataset(
        {"log2": (("sample", "probe"), signal.to_dask())},
        {
            "sample": np.array([f"sample{number + 1}" for number in range(samples)], object),
            "chrom": ("probe", chrom.to_dask()),
            "position": ("probe", _Positions(bounds, width).to_dask()),
        },
        {"simulated": f"streamhaar, seed {seed}"},
    )


def write_simulation(dataset: xr.Dataset, location: Location, force: bool) -> None:
    """Write what `simulate` returned as a store, with its true segments inside."""
    cohort, signal = check_cohort(dataset), unwrap_dask(dataset["log2"].data)

    def batches() -> Iterator[Array]:
        step = max(SEGMENT_CHUNK // (2 * signal.shape[1] // signal.spacing + 23), 1)
        for first in range(0, len(signal), step):
            samples = range(first, min(first + step, len(signal)))
            rows = [signal.true_segments(sample, cohort.probes.bounds) for sample in samples]
            yield with_coordinates(np.concatenate(rows), cohort.probes)

    def write_truth() -> None:
        truth = Segmentation(cohort.samples, cohort.probes, batches())
        write_export([truth], location / TRUTH, "seg", Outputs(False, []))

    write_cohort(cohort, location, force, dict(dataset.attrs), write_truth)


class _Signal(LazyArray):
    def __init__(self, samples: int, probes: int, seed: int, spacing: int) -> None:
        self.shape, self.chunks = (samples, probes), chunk_shape(samples, probes)
        self.dtype, self.seed, self.spacing = np.dtype(np.float32), seed, spacing

    def read(self, region: tuple[slice, ...]) -> Array:
        samples, probes = region
        first = probes.start // _PAGE * _PAGE
        values = np.empty((samples.stop - samples.start, probes.stop - first), self.dtype)
        for sample, row in enumerate(values, samples.start):
            sigma = np.float32(self._random(sample).uniform(0.1, 0.2))
            for start in range(first, probes.stop, _PAGE):
                page = row[start - first : start - first + _PAGE]
                random, starts, stops, heights = self._events(sample, start)
                random.standard_normal(dtype=np.float32, out=page)
                page *= sigma
                for begin, end, height in zip(
                    starts.tolist(), stops.tolist(), heights.tolist(), strict=True
                ):
                    page[begin:end] += height
        return values[:, probes.start - first :]

    def true_segments(self, sample: int, bounds: Array) -> Array:
        pages = [(at, *self._events(sample, at)[1:]) for at in range(0, self.shape[1], _PAGE)]
        starts = np.concatenate([at + starts for at, starts, _, _ in pages])
        stops = np.concatenate([at + stops for at, _, stops, _ in pages])
        heights = np.concatenate([heights for *_, heights in pages])
        cuts = np.unique(np.concatenate([bounds, starts, stops]))
        rows = np.zeros(len(cuts) - 1, SEGMENT_ROW)
        rows["sample"], rows["first"], rows["stop"] = sample, cuts[:-1], cuts[1:]
        begun, ended = (np.searchsorted(edges, cuts[:-1], "right") for edges in (starts, stops))
        rows["probes"] = np.diff(cuts)
        rows["mean"] = np.append(0, heights)[begun] * (begun > ended) + 0
        return rows

    def _random(self, *place: int) -> np.random.Generator:
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=place))
        )

    def _events(
        self, sample: int, page_start: int
    ) -> tuple[np.random.Generator, Array, Array, Array]:
        """The page's random stream, ready for its noise, and its events: one in each equal slot."""
        random = self._random(sample, page_start // _PAGE)
        size = min(_PAGE, self.shape[1] - page_start)
        count = int(size / self.spacing + random.random())
        slot = size // max(count, 1)
        lengths = np.minimum(random.lognormal(np.log(100), 1, count).astype(int) + 4, slot // 2 + 1)
        starts = np.arange(count) * slot + random.integers(0, slot - lengths + 1)
        heights = random.uniform(0.4, 1, count) * random.choice([-1, 1], count)
        return random, starts, starts + lengths, heights


class _Positions(LazyArray):
    """Evenly spaced, over a genome about the size of ours."""

    def __init__(self, bounds: Array, chunk: int) -> None:
        self.shape, self.chunks, self.dtype = (int(bounds[-1]),), (chunk,), np.dtype(np.int64)
        self.firsts = ChromosomeRuns(bounds[:-1], bounds, chunk)

    def read(self, region: tuple[slice, ...]) -> Array:
        within = np.arange(region[0].start, region[0].stop) - self.firsts.read(region)
        return np.asarray((within + 1) * max(2_400_000_000 // (len(self) + 100), 1))
