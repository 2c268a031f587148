"""The text on a figure of one sample: its title, its quality-control (QC) flag, and gene names."""

from textwrap import wrap

import numpy as np
from matplotlib.axes import Axes

from streamhaar.analysis.gene_labels import genes_to_label
from streamhaar.analysis.genome_axis import FLAGGED, NEUTRAL, GenomeAxis
from streamhaar.analysis.quality import qc_descriptions
from streamhaar.analysis.selection import Selection
from streamhaar.plot.axes import FONT_SIZE, POINTS_PER_INCH, escape_mathtext, label_width

_FLAG_FONT_SIZE = 10  # points
_CHARACTER_WIDTH = 0.56 * _FLAG_FONT_SIZE
_FLAG_LINE_HEIGHT = 1.4 * _FLAG_FONT_SIZE

_GENE_ROWS = 3
_GENE_ROW_HEIGHT = FONT_SIZE + 2  # points
_MAX_GENE_NAME = 24  # characters


def set_title(ax: Axes, selection: Selection, pad: float) -> None:
    """Title the axes with the selection's one sample, and put any QC flag below the title.

    `pad` is the space to leave above the axes, in points.
    """
    flag = qc_descriptions(selection)[0]
    lines = []
    if flag:
        characters = int(ax.bbox.width * POINTS_PER_INCH / ax.figure.dpi / _CHARACTER_WIDTH)
        lines = wrap(f"QC flag: {flag}", max(characters, 20))
        ax.annotate(
            escape_mathtext("\n".join(lines)),
            xy=(0, 1),
            xycoords="axes fraction",
            xytext=(0, pad),
            textcoords="offset points",
            color=FLAGGED,
            size=_FLAG_FONT_SIZE,
            va="bottom",
        )
    ax.set_title(_title(selection), loc="left", pad=pad + _FLAG_LINE_HEIGHT * len(lines) + 2)


def _title(selection: Selection) -> str:
    """Return the sample's name, with its purity, ploidy and sex if they were called."""
    row = selection.rows[0]
    metadata = {name: values[row] for name, values in selection.source.sample_metadata.items()}
    details = []
    if "copies" in selection.call_columns:
        purity = metadata.get("purity", np.nan)
        ploidy = metadata.get("ploidy", np.nan)
        if np.isnan(purity):
            details.append("purity unknown")
        else:
            details.append(f"purity {purity:.2f}, ploidy {ploidy:.2f}")
    if metadata.get("sex", "unknown") != "unknown":
        details.append(metadata["sex"])
    name = escape_mathtext(selection.names[0])
    return f"{name}: {', '.join(details)}" if details else name


def label_genes(ax: Axes, selection: Selection, genome: GenomeAxis) -> None:
    """Name and shade the notable genes, in rows above the data.

    The most important genes are placed first, and a name that fits in no row is left out.
    """
    genes = genes_to_label(selection)
    offsets = genome.offsets[genes["chrom"].to_numpy(int)]
    left, right = genome.edges[[0, -1]]
    starts = (genes["start"].to_numpy() + offsets).clip(left, right)
    ends = (genes["end"].to_numpy() + offsets).clip(left, right)
    width, height = np.array([ax.bbox.width, ax.bbox.height]) * POINTS_PER_INCH / ax.figure.dpi

    # Each row lists the centres and half-widths of its names, in bases.
    rows: list[list[tuple[float, float]]] = [[] for _ in range(_GENE_ROWS)]
    transform = ax.get_xaxis_transform()
    for gene, start, end in zip(genes["gene"], starts, ends, strict=True):
        name = gene[:_MAX_GENE_NAME]
        points_per_base = width / (right - left)
        # A tenth is added to the width, since the layout may still shift.
        half_width = 0.55 * label_width(name) / points_per_base
        x = float(np.clip((start + end) / 2, left + half_width, right - half_width))
        for number, row in enumerate(rows):
            if all(abs(x - other_x) >= half_width + other_half for other_x, other_half in row):
                row.append((x, half_width))
                y = 1 - number * _GENE_ROW_HEIGHT / height
                text = escape_mathtext(name)
                ax.text(x, y, text, size=FONT_SIZE, ha="center", va="top", transform=transform)
                ax.axvspan(start, end, color=NEUTRAL, alpha=0.08, linewidth=0.8, zorder=0)
                break

    used_rows = sum(1 for row in rows if row)
    if used_rows and ax.get_autoscaley_on():
        low, high = ax.get_ylim()
        data_fraction = max(1 - used_rows * _GENE_ROW_HEIGHT / height, 0.5)
        ax.set_ylim(low, low + (high - low) / data_fraction)
