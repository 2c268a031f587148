"""Choosing a cohort's reference, and fitting it."""

import logging
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from streamhaar.execution.layout import thrift
from streamhaar.method.normalise.model import no_panel
from streamhaar.method.normalise.records import Bins
from streamhaar.method.normalise.reference import unusable
from streamhaar.method.records import Array
from streamhaar.stages.normalise import panel as panels
from streamhaar.stages.normalise.bins import bins_of, columns_of, overhanging
from streamhaar.stages.normalise.cleaning import Cleaner
from streamhaar.stages.normalise.sites import without_sites
from streamhaar_storage.errors import InputError, counted, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import Cohort, checked_cohort
from streamhaar_storage.model.genome.agreeing import check_same_build
from streamhaar_storage.model.genome.builds import GENOME
from streamhaar_storage.model.probe_variables import ProbeValues
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.stores.locking import check_not_input, check_replaceable
from streamhaar_storage.stores.worker_access import check_readable

log = logging.getLogger("streamhaar")

_OWN_REFERENCE = 4  # samples: with one left out, three remain to outvote each other


def normaliser(
    dataset: xr.Dataset,
    normals: xr.Dataset | Location | Literal["none"] | None = None,
    save_panel: Location | None = None,
    force: bool = False,
) -> Cleaner:
    """Fit the reference. What is returned cleans this dataset, or a copy of it, lazily.

    `normals` is a cohort, or the place of a saved panel. With "none", each sample stands alone.
    """
    with thrift(dataset.sizes.get("probe", 0) * panels.BYTES_PER_BIN):
        return _cleaner(dataset, normals, save_panel, force)


def _cleaner(
    dataset: xr.Dataset,
    normals: xr.Dataset | Location | Literal["none"] | None,
    save_panel: Location | None,
    force: bool,
) -> Cleaner:
    is_alone, normals = (True, None) if isinstance(normals, str) else (False, normals)
    signal = _signal_of(dataset)
    cohort = checked_cohort(dataset, signal)
    check_readable(cohort)
    if save_panel is not None:
        check_not_input(save_panel, cohort.sources)
        check_replaceable(save_panel, force)
    own, kept = without_sites(cohort, signal)
    fitted, reference = None, own
    if isinstance(normals, Location):
        fitted, reference, theirs = panels.open_panel(normals)
        _check_alike(signal, theirs)
    elif normals is not None:
        _check_alike(
            signal, "log2" if signal == "log2" and "log2" in normals else _signal_of(normals)
        )
        with panels.where_readable(reference := checked_cohort(normals, signal)):
            reference = without_sites(reference, signal)[0]
        check_readable(reference)
    if reference is not own:
        check_same_build(own.probes.witness("the samples"), reference.probes.witness("the normals"))
        stated = (reference.probes.genome_attrs | own.probes.genome_attrs).get(GENOME)
        reference = replace(reference, probes=replace(reference.probes, stated=stated))
    columns = columns_of(reference.probes, own.probes)
    columns = np.where(columns < 0, -1, kept[columns]).astype(np.int32)
    del kept
    reference = reference if fitted else _with_facts_of(cohort, reference, columns)
    bins = bins_of(reference, signal == "depth")

    if fitted is None and normals is not None:
        log.info("Normalising against %s", counted(len(reference.samples), "normal"))
        fitted = panels.fit_panel(reference, bins, are_normals=True)
    elif fitted is None:
        fitted = _without_normals(reference, bins, is_alone)
    for reason, count in fitted.masked.items():
        log.info("Masked %s of %s bins, which %s", f"{count:,}", f"{len(columns):,}", reason)
    cleaner = Cleaner(signal, bins, fitted, reference, columns)
    if save_panel is not None:
        if not len(fitted.panel.means):
            raise InputError("there is no panel to save, since GC alone is used; give normals")
        cleaner.save(save_panel, force)
    return cleaner


def _signal_of(dataset: Any) -> str:
    return "depth" if isinstance(dataset, xr.Dataset) and "depth" in dataset else "log2"


def _check_alike(signal: str, theirs: str) -> None:
    if signal != theirs:
        raise InputError(
            f"the samples hold {signal} and the normals {theirs}; give both as read depth "
            "(--scale depth), or both as log2 ratios"
        )


def _with_facts_of(cohort: Cohort, reference: Cohort, columns: Array) -> Cohort:
    """What only the samples know of the bins, such as their GC."""
    variables = dict(reference.probe_variables)
    for name in sorted(cohort.probe_variables.keys() - variables.keys() - {"gene"}):
        kind, values = PROBE_VARIABLES[name], cohort.probe_variables[name][:]
        variables[name] = ProbeValues(np.where(columns < 0, kind.unknown, values[columns]), kind)
    return replace(reference, probe_variables=variables)


def _without_normals(cohort: Cohort, bins: Bins, is_alone: bool) -> panels.Fitted:
    has_gc = "gc" in bins.facts
    if not is_alone and len(cohort.samples) >= _OWN_REFERENCE and (bins.is_depth or not has_gc):
        log.info(
            "There are no normals, so each sample's reference is the other %d. A change that "
            "most of them share can be lost; normals, or --normals none, would keep it",
            len(cohort.samples) - 1,
        )
        return panels.fit_panel(cohort, bins, are_normals=False)
    if not has_gc and not bins.is_depth:
        raise InputError(
            "these are log2 ratios already, and removing their waves takes GC; give --gc or "
            "--fasta, or --normals"
        )
    if not has_gc:
        warn("with no normals and no GC, most biases stay in; give --normals, --gc or --fasta")
    elif bins.is_depth and bins.length.std() > 0.2 * bins.length.mean():
        warn("these look like captured targets, whose biases GC cannot explain; give --normals")
    log.info("Normalising each sample alone, by %s", ", ".join(bins.facts) or "its size")
    reasons = unusable(bins)
    if bins.is_depth:
        reasons["reach beyond their chromosome's end"] = overhanging(cohort.probes, bins)
    usable = ~np.any([np.zeros(len(bins.x), bool), *reasons.values()], axis=0)
    return panels.Fitted(no_panel(usable), panels.counted(reasons), "alone")
