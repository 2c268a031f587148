"""Genes' names on a profile."""

import numpy as np
from matplotlib.axes import Axes

from streamhaar.analysis.gene_labels import genes_to_label
from streamhaar.analysis.genome_axis import NEUTRAL, GenomeAxis
from streamhaar.analysis.selection import Selection
from streamhaar.plot.axes import FONT_SIZE, plain, text_width

_ROWS, _ROW_HEIGHT, _LONGEST_NAME = 3, FONT_SIZE + 2, 24


def label_genes(ax: Axes, selection: Selection, genome: GenomeAxis) -> None:
    """In rows above the data. Those that matter most come first, and a name without room goes."""
    genes = genes_to_label(selection)
    offsets = genome.offsets[genes["chrom"].to_numpy(int)]
    left, right = genome.edges[[0, -1]]
    starts, ends = (
        (genes[edge].to_numpy() + offsets).clip(left, right) for edge in ("start", "end")
    )
    width, height = np.array([ax.bbox.width, ax.bbox.height]) * 72 / ax.figure.dpi
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_ROWS)]
    on_top = ax.get_xaxis_transform()
    for gene, start, end in zip(genes["gene"], starts, ends, strict=True):
        name, scale = gene[:_LONGEST_NAME], width / (right - left)
        half = 0.55 * text_width(name) / scale  # with a tenth to spare, since the layout may shift
        x = float(np.clip((start + end) / 2, left + half, right - half))
        for number, row in enumerate(taken):
            if all(abs(x - other) >= half + reach for other, reach in row):
                row.append((x, half))
                y = 1 - number * _ROW_HEIGHT / height
                ax.text(x, y, plain(name), size=FONT_SIZE, ha="center", va="top", transform=on_top)
                ax.axvspan(start, end, color=NEUTRAL, alpha=0.08, linewidth=0.8, zorder=0)
                break
    if (rows := sum(map(bool, taken))) and ax.get_autoscaley_on():
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / max(1 - rows * _ROW_HEIGHT / height, 0.5))
