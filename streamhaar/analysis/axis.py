"""Chromosomes laid end to end, and data reduced to a picture's width without losing extremes."""

import numpy as np

from streamhaar.analysis.selection import Selection
from streamhaar.method.records import Array
from streamhaar_storage.lazy import take
from streamhaar_storage.model.regions import chromosome_extents

# Okabe and Ito's colours, which stay distinct in each kind of colour blindness.
GAIN, LOSS, NEUTRAL, PROBES = "#D55E00", "#0072B2", "#222222", "#B8B8B8"
AMPLIFIED, DEEPLY_LOST = "#8C1D00", "#002F6C"
CLOUD, PREDICTED, DOUBTED = "#707070", "#E85FB0", "#B00020"
NORMAL_RANGE = "#D4D9DE"


class Genome:
    """On its axis, a lone chromosome's bases are its own."""

    def __init__(self, selection: Selection) -> None:
        self.probes, self.window = selection.source.probes, selection.window
        numbers, starts, ends = chromosome_extents(self.probes, selection.region)
        self.numbers = numbers
        self.names = [str(name) for name in self.probes.names[numbers]]
        self.edges = starts[0] + np.append(0, np.cumsum(ends - starts))
        self.offsets = np.zeros(len(self.probes.names), np.int64)
        self.offsets[numbers] = self.edges[:-1] - starts

    def places(self) -> Array:
        """Of the probes in the window."""
        counts = np.diff(self.probes.bounds.clip(self.window.start, self.window.stop))
        return np.asarray(self.probes.bases()[0][self.window] + np.repeat(self.offsets, counts))

    def spans(self, segments: Array) -> tuple[Array, Array]:
        offsets = self.offsets[segments["chrom"]]
        return segments["start"] + offsets, segments["end"] + offsets

    def columns(self, count: int) -> Array:
        return np.linspace(self.edges[0], self.edges[-1], count + 1)

    def envelope(self, places: Array, values: Array, count: int) -> tuple[Array, Array]:
        """The least and greatest value in each column; NaN where it has none."""
        starts = np.searchsorted(places, self.columns(count)[:-1].astype(np.int64))
        starts[0] = 0
        filled = np.diff(starts, append=len(places)) > 0
        low, high = np.full((2, count), np.nan)
        if filled.any():
            low[filled], high[filled] = (
                how.reduceat(values, starts[filled]) for how in (np.fmin, np.fmax)
            )
        return low, high

    def highest(self, values: Array, edges: Array) -> Array:
        """The greatest of the probes' values between each two edges; NaN where there is none.

        Between two probes of one chromosome, it is the lesser of their values.
        """
        highest = np.full(len(edges) - 1, np.nan)
        if not len(values):
            return highest
        starts = self.places() - 1
        firsts = np.searchsorted(starts, edges[:-1])
        if (filled := np.diff(firsts, append=len(starts)) > 0).any():
            highest[filled] = np.fmax.reduceat(values, firsts[filled])
        # What reaches into a column from the probe before it.
        before, after = (firsts - 1).clip(min=0), firsts.clip(max=len(starts) - 1)
        chrom, next_chrom = (
            self.probes.chromosome_of(self.window.start + i) for i in (before, after)
        )
        ends = starts[before] + 1
        if self.probes.end is not None:
            ends = take(self.probes.end, self.window.start + before) + self.offsets[chrom]
        bridged = (chrom == next_chrom) & (before < after)
        carried = np.where(bridged, np.minimum(values[before], values[after]), np.nan)
        carried = np.where((firsts > 0) & (ends > edges[:-1]), values[before], carried)
        return np.asarray(np.fmax(highest, carried))

    def centromeres(self) -> dict[int, int]:
        """The middles of those in sight, on the axis, by their chromosomes' places on it."""
        known = self.probes.genome.centromeres if self.probes.genome else {}
        spans = (known.get(self.probes.standard_names[number]) for number in self.numbers)
        middles = {
            at: sum(span) // 2 + int(self.offsets[self.numbers[at]])
            for at, span in enumerate(spans)
            if span
        }
        return {at: x for at, x in middles.items() if self.edges[at] < x < self.edges[at + 1]}

    def y_span(self) -> tuple[int, int]:
        """Where Y lies among other chromosomes. Often empty, it must not set a figure's scale."""
        y = self.probes.sex_chromosomes.get("Y")
        if y is None or len(self.names) == 1:
            return 0, 0
        return int(self.edges[y]), int(self.edges[y + 1])

    def heat(
        self, selection: Selection, rows: int, count: int, ranks: Array | None = None
    ) -> Array:
        """Each cell shows its strongest segment. Beyond `rows` samples, neighbours are averaged."""
        samples = len(selection.rows)
        total, filled = np.zeros((2, min(rows, samples), count))
        scale = count / (self.edges[-1] - self.edges[0])
        for segments in selection.batches():
            starts, ends = ((edge - self.edges[0]) * scale for edge in self.spans(segments))
            first = starts.clip(0, count - 1).astype(int)
            widths = np.maximum(np.ceil(ends.clip(max=count)).astype(int) - first, 1)
            present, sample = np.unique(segments["sample"], return_inverse=True)
            cells = np.repeat(
                sample * count + first - (widths.cumsum() - widths), widths
            ) + np.arange(widths.sum())
            means = np.repeat(segments["mean"].clip(-8, 8), widths)
            low, high = np.full((2, len(present), count), np.nan)
            np.fmin.at(low.reshape(-1), cells, means)
            np.fmax.at(high.reshape(-1), cells, means)
            places = present if ranks is None else ranks[present]
            strongest, row = np.where(-low > high, low, high), places * len(total) // samples
            np.add.at(total, row, np.nan_to_num(strongest))
            np.add.at(filled, row, ~np.isnan(strongest))
        return np.asarray(total / np.where(filled > 0, filled, np.nan))
