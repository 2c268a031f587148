"""Applying a fitted panel, to each sample by itself."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from streamhaar.execution.layout import whole_sample_layout
from streamhaar.method.normalise.batches import Comparer
from streamhaar.method.normalise.model import Model, model_of
from streamhaar.method.normalise.records import Bins, Panel
from streamhaar.method.normalise.sample import fit_sample
from streamhaar.method.records import Array
from streamhaar.method.threads import one_thread
from streamhaar.stages.normalise.panel import Fitted, batches_of, save_panel
from streamhaar.version import code_identity
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import NORMALISED, REFERENCE, Cohort, checked_cohort
from streamhaar_storage.model.derived import Derivation, Derived
from streamhaar_storage.tasks import Shared, warn_from_task

MADE = ("log2", "weight")
_BAD_FIT = 2.5  # times the noise of the reference's median sample


class Kit(NamedTuple):
    """What every task needs."""

    model: Model
    columns: Array
    comparer: Comparer | None
    names: Array
    batches: Array


@dataclass(frozen=True)
class Cleaner:
    signal: str
    bins: Bins
    fitted: Fitted
    reference: Cohort  # with the panel's bins
    columns: Array  # each of those bins' number in the cohort, or -1

    def __call__(self, dataset: xr.Dataset, cohort: Cohort | None = None) -> xr.Dataset:
        """Lazily. `cohort` is the dataset, if that is checked already."""
        source = self.inputs(cohort or checked_cohort(dataset, self.signal))
        layout = whole_sample_layout(source, shared_out=True)
        read_height = layout.chunk_height if layout.shares_reads else layout.height
        how = Derivation(source, clean, self.kit(source), layout.height, read_height)
        tracks = {name: (("sample", "probe"), Derived(how, name).to_dask()) for name in MADE}
        ratios = dataset.drop_vars(["depth", *MADE, "shared_error"], errors="ignore").assign(tracks)
        if genes := self.panel.genes:
            errors = np.repeat([error or np.nan for error in genes.errors], np.diff(genes.islands))
            placed = np.full(dataset.sizes["probe"], np.nan, np.float32)
            placed[self.columns[self.columns >= 0]] = errors[self.columns >= 0]
            ratios["shared_error"] = ("probe", placed)
        ratios.attrs = dataset.attrs | {NORMALISED: self.signal, REFERENCE: len(self.panel.members)}
        ratios.encoding = {}  # it is no longer what its files hold
        return ratios

    def save(self, location: Location, force: bool = True) -> None:
        with dask.config.set(scheduler="sync"):  # it is here already, and small
            save_panel(self.fitted, self.reference, self.signal, location, force)

    @property
    def panel(self) -> Panel:
        return self.fitted.panel

    @property
    def key(self) -> str:
        """Of the input alone, since another processor may round the same fit otherwise."""
        bins = self.bins._replace(facts=dict(self.bins.facts))
        return digest(code_identity(), self.fitted.origin, bins, self.columns)

    def inputs(self, cohort: Cohort) -> Cohort:
        """Ratios that came with weights keep them."""
        return cohort.only(MADE if self.signal == "log2" else [self.signal])

    def kit(self, cohort: Cohort) -> Shared:
        return Shared(
            partial(_kit, self.bins, self.fitted, self.columns, cohort.samples, batches_of(cohort))
        )


def _kit(bins: Bins, fitted: Fitted, columns: Array, names: Array, batches: Array) -> Kit:
    panel = fitted.panel
    with one_thread():
        comparer = Comparer(panel.genes, list(panel.members)) if panel.genes else None
        return Kit(model_of(bins, panel, fitted.curves), columns, comparer, names, batches)


def clean(tracks: dict[str, Array], rows: Array, kit: Kit) -> dict[str, Array]:
    """`tracks` begin with the signal."""
    model, columns, comparer, names, batches = kit
    values, present = next(iter(tracks.values())), columns >= 0
    log2, weight = np.full(values.shape, np.nan, "f4"), np.full(values.shape, np.nan, "f4")
    is_aligned = np.array_equal(columns, np.arange(values.shape[1]))
    ours, theirs = (slice(None),) * 2 if is_aligned else (columns[present], present)
    unfit = []
    with one_thread():
        for at, (row, sample) in enumerate(zip(values, rows, strict=True)):
            own = row if is_aligned else np.where(present, row[columns], np.float32(np.nan))
            fit = fit_sample(own := own.astype(np.float32, copy=False), model)
            if comparer:
                fit.log2[comparer.unreliable(own, fit, model.bins, batches[sample])] = np.nan
            log2[at, ours] = fit.log2[theirs]
            weight[at, ours] = 1 / (fit.variance * model.panel.doubt)[theirs]
            if fit.noise > _BAD_FIT * max(model.panel.noise, 0.01):
                unfit.append(f"{names[sample]} ({fit.noise:.2f})")
    if unfit:
        warn_from_task(
            f"sample {', '.join(unfit)} fits the reference badly: that noise is against "
            f"{model.panel.noise:.2f} there. It may have few reads, or be from another assay"
        )
    if "weight" in tracks:
        weight[:] = tracks["weight"]
    return {"log2": log2, "weight": weight}
