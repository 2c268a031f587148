"""How well each purity and ploidy explains a sample."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from streamhaar.analysis.genome_axis import GAIN, NEUTRAL
from streamhaar.plot.samples import one_sample
from streamhaar.plot.titles import set_title

if TYPE_CHECKING:
    from streamhaar.result import Result

SIZE = 7, 5.2
_FRACTIONS = 0.05, 0.1, 0.2, 0.3, 0.5, 1


def purity(result: "Result", sample: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A sample's fit over purity and ploidy, with the best solutions numbered from the best.

    A ring marks the pair that its copies were called with.
    """
    from streamhaar.stages.call.copies import landscape

    selection = one_sample(result, sample, None)
    row = int(selection.rows[0])
    fit = landscape(selection.finished, row)
    ax = ax or plt.subplots(figsize=SIZE, layout="constrained")[1]
    cost = np.ma.masked_invalid(fit.cost)
    # The differences that matter are those among the good fits.
    norm = PowerNorm(0.5, 0, np.quantile(cost.compressed(), 0.9) or 1)
    mesh = ax.pcolormesh(fit.ploidies, fit.purities, cost, cmap="Blues_r", norm=norm)
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label="log-likelihood below the best", extend="max")
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": NEUTRAL}
    for rank, (share, ploidy) in enumerate(fit.solutions, 1):
        ax.text(ploidy, share, str(rank), ha="center", va="center", size=8, bbox=disc)
    facts = selection.source.facts
    if "purity" in facts:
        called = facts["ploidy"][row], facts["purity"][row]
        ax.plot(*called, "o", ms=20, mfc="none", mec=GAIN, mew=2, clip_on=False)
    if not selection.allele_columns:  # plasma's fractions are small
        ax.set_yscale("log")
        ax.set_yticks(_FRACTIONS, [f"{share:g}" for share in _FRACTIONS])
        ax.minorticks_off()
    set_title(ax, selection, pad=10)
    ax.set(xlabel="ploidy", ylabel="purity")
    return ax
