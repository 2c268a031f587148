"""The horizontal axis and the colours that the plots and the HTML report share.

The axis lays the chromosomes end to end. A genome has far more probes than a picture has columns of
pixels, so the axis also reduces data to columns, in ways that keep narrow extremes visible.
"""

import numpy as np

from streamhaar.analysis.selection import SegmentRows, Selection
from streamhaar_storage.array_types import AnyArray, FloatArray, IntArray
from streamhaar_storage.lazy import take
from streamhaar_storage.model.regions import chromosome_extents

# Gains and losses use Okabe and Ito's colours, which stay distinct with any colour blindness.
GAIN = "#D55E00"
LOSS = "#0072B2"
NEUTRAL = "#222222"
AMPLIFIED = "#8C1D00"
DEEPLY_LOST = "#002F6C"
PROBES = "#B8B8B8"
CLOUD = "#707070"  # A dense scatter of points.
PREDICTED = "#E85FB0"  # The values that a purity and ploidy fit predicts.
FLAGGED = "#B00020"  # Samples with a QC flag.
NORMAL_RANGE = "#D4D9DE"

# A heat map clips segment means to this distance from 0, in log2 units.
_HEAT_MAP_LOG2_LIMIT = 8


class GenomeAxis:
    """A selection's chromosomes, laid end to end on one axis whose unit is the base.

    If only one chromosome is shown, positions on the axis are that chromosome's own coordinates.

    Attributes:
        probes: All of the result's probes.
        window: The range of probes that is shown.
        numbers: The indices of the chromosomes that are shown.
        names: Their names.
        edges: Where each of them begins on the axis, followed by where the last ends.
        offsets: By chromosome index, what to add to a coordinate to place it on the axis.
    """

    def __init__(self, selection: Selection) -> None:
        self.probes = selection.source.probes
        self.window = selection.window
        numbers, starts, ends = chromosome_extents(self.probes, selection.region)
        self.numbers = numbers
        self.names = [str(name) for name in self.probes.names[numbers]]
        self.edges = starts[0] + np.append(0, np.cumsum(ends - starts))
        self.offsets = np.zeros(len(self.probes.names), np.int64)
        self.offsets[numbers] = self.edges[:-1] - starts

    def probe_positions(self) -> IntArray:
        """Return the position on the axis of each probe that is shown."""
        probes_per_chromosome = np.diff(
            self.probes.bounds.clip(self.window.start, self.window.stop)
        )
        positions, _ = self.probes.bases()
        return np.asarray(positions[self.window] + np.repeat(self.offsets, probes_per_chromosome))

    def spans(self, segments: SegmentRows) -> tuple[IntArray, IntArray]:
        """Return the segments' starts and ends on the axis."""
        offsets = self.offsets[segments["chrom"]]
        return segments["start"] + offsets, segments["end"] + offsets

    def columns(self, count: int) -> FloatArray:
        """Return the `count + 1` edges that divide the axis into equal columns."""
        return np.linspace(self.edges[0], self.edges[-1], count + 1)

    def envelope(
        self, places: IntArray, values: FloatArray, count: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the minimum and the maximum of the values in each of `count` equal columns.

        `places` are the values' positions on the axis, in order. An empty column gives NaN.
        """
        firsts = np.searchsorted(places, self.columns(count)[:-1].astype(np.int64))
        firsts[0] = 0
        is_filled = np.diff(firsts, append=len(places)) > 0
        low, high = np.full((2, count), np.nan)
        if is_filled.any():
            low[is_filled] = np.fmin.reduceat(values, firsts[is_filled])
            high[is_filled] = np.fmax.reduceat(values, firsts[is_filled])
        return low, high

    def column_maxima(self, values: FloatArray, edges: AnyArray) -> FloatArray:
        """Return the maximum of the shown probes' values in each column between two `edges`.

        The gap between two probes on one chromosome counts as having the smaller of their values.
        A column that has neither a probe nor such a gap gives NaN.
        """
        maxima = np.full(len(edges) - 1, np.nan)
        if not len(values):
            return maxima
        starts = self.probe_positions() - 1
        firsts = np.searchsorted(starts, edges[:-1])
        is_filled = np.diff(firsts, append=len(starts)) > 0
        if is_filled.any():
            maxima[is_filled] = np.fmax.reduceat(values, firsts[is_filled])

        # A column's left edge may lie in the gap after an earlier probe, or in that probe itself.
        before = (firsts - 1).clip(min=0)
        after = firsts.clip(max=len(starts) - 1)
        chrom_before = self.probes.chromosome_of(self.window.start + before)
        chrom_after = self.probes.chromosome_of(self.window.start + after)
        end_before = starts[before] + 1
        if self.probes.end is not None:
            end_before = take(self.probes.end, self.window.start + before)
            end_before = end_before + self.offsets[chrom_before]
        is_in_gap = (chrom_before == chrom_after) & (before < after)
        is_in_probe = (firsts > 0) & (end_before > edges[:-1])
        at_left_edge = np.where(is_in_gap, np.minimum(values[before], values[after]), np.nan)
        at_left_edge = np.where(is_in_probe, values[before], at_left_edge)
        return np.asarray(np.fmax(maxima, at_left_edge))

    def centromeres(self) -> dict[int, int]:
        """Return the midpoint of each visible centromere, by its chromosome's index in `names`."""
        known = self.probes.genome.centromeres if self.probes.genome else {}
        midpoints = {}
        for index, chromosome in enumerate(self.numbers):
            span = known.get(self.probes.standard_names[chromosome])
            if not span:
                continue
            midpoint = sum(span) // 2 + int(self.offsets[chromosome])
            if self.edges[index] < midpoint < self.edges[index + 1]:
                midpoints[index] = midpoint
        return midpoints

    def y_span(self) -> tuple[int, int]:
        """Return where chromosome Y starts and ends, or (0, 0) if it is absent or shown alone.

        Many samples have no Y, so its values must not set the vertical scale of a figure.
        """
        y = self.probes.sex_chromosomes.get("Y")
        if y is None or len(self.names) == 1:
            return 0, 0
        return int(self.edges[y]), int(self.edges[y + 1])

    def heat_map(
        self, selection: Selection, rows: int, count: int, ranks: IntArray | None = None
    ) -> FloatArray:
        """Return a (row, column) image in which each cell has the segment mean furthest from 0.

        Args:
            selection: The samples to show.
            rows: The most rows that the image may have. With more samples than this, neighbouring
                samples are averaged.
            count: The number of columns.
            ranks: Each sample's place from the top. By default, the samples are in order.

        Returns:
            Log2 ratios, with NaN in cells that no segment touches.
        """
        sample_count = len(selection.rows)
        row_count = min(rows, sample_count)
        totals, contributors = np.zeros((2, row_count, count))
        for segments in selection.batches():
            samples, strongest = self._strongest_means(segments, count)
            sample_ranks = samples if ranks is None else ranks[samples]
            image_rows = sample_ranks * row_count // sample_count
            np.add.at(totals, image_rows, np.nan_to_num(strongest))
            np.add.at(contributors, image_rows, ~np.isnan(strongest))
        return np.asarray(totals / np.where(contributors > 0, contributors, np.nan))

    def _strongest_means(self, segments: SegmentRows, count: int) -> tuple[IntArray, FloatArray]:
        """Return the segments' distinct samples, and a (sample, column) heat map of them."""
        columns_per_base = count / (self.edges[-1] - self.edges[0])
        starts, ends = self.spans(segments)
        left = (starts - self.edges[0]) * columns_per_base
        right = (ends - self.edges[0]) * columns_per_base
        first_column = left.clip(0, count - 1).astype(int)
        widths = np.maximum(np.ceil(right.clip(max=count)).astype(int) - first_column, 1)

        # List every cell that each segment touches, as an index into the flattened image.
        samples, image_row = np.unique(segments["sample"], return_inverse=True)
        first_cell = image_row * count + first_column
        cells_before = widths.cumsum() - widths
        cells = np.repeat(first_cell - cells_before, widths) + np.arange(widths.sum())
        clipped = segments["mean"].clip(-_HEAT_MAP_LOG2_LIMIT, _HEAT_MAP_LOG2_LIMIT)
        means = np.repeat(clipped, widths)

        low, high = np.full((2, len(samples), count), np.nan)
        np.fmin.at(low.reshape(-1), cells, means)
        np.fmax.at(high.reshape(-1), cells, means)
        return samples, np.asarray(np.where(-low > high, low, high))
