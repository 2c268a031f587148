"""Fitting a panel over a reference cohort, saving it, and opening it again."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import dask
import numpy as np

from streamhaar.execution.layout import Layout, check_room, tasks_at_once, whole_sample_layout
from streamhaar.execution.work import Work, run
from streamhaar.method.calling.sex import MALE, UNKNOWN
from streamhaar.method.normalise import reference
from streamhaar.method.normalise.curves import Curves
from streamhaar.method.normalise.model import Model, model_of
from streamhaar.method.normalise.records import Bins, GenePanel, Panel
from streamhaar.method.records import Array
from streamhaar.method.threads import one_thread
from streamhaar.stages.call.levels import stated_sex
from streamhaar_storage.errors import InputError, some_of, warn
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.scratch.sharing import Lent
from streamhaar_storage.model.cohort import Cohort, checked_cohort
from streamhaar_storage.model.tracks import Track
from streamhaar_storage.opening import is_whole
from streamhaar_storage.stores.annotations import annotation_values
from streamhaar_storage.stores.cohort_reading import store_to_dataset
from streamhaar_storage.stores.cohort_writing import write_cohort
from streamhaar_storage.stores.metadata import GENERATION, VERSION, open_store
from streamhaar_storage.tasks import Shared, current_client

log = logging.getLogger("streamhaar")

_MOST_ROWS, _FEWEST_ROWS, _PANEL_VALUES = 48, 12, 30_000_000  # what a panel holds in memory
BYTES_PER_BIN = 150  # of memory, for fitting one sample and holding what comes of it
_BYTES_PER_VALUE = 16  # of the reference: its depth, its row of the panel, and two of the model
_FITTING = "Fitting the reference"
_TASK_VALUES = 1 << 18
_GROUPS = 4  # of a reference with more samples than rows
_TUMOUR_LIKE = 0.1  # of the autosomal bins, gained or lost
_SIZE = 0.25  # log2; fainter segments of a reference sample stay in it, as possible waves


class Fitted(NamedTuple):
    panel: Panel
    masked: dict[str, int]  # bins, by the reason
    origin: str  # the identity of the samples that it was fitted to, or of a saved panel's values
    curves: Sequence[Curves] = ()  # if the fit has made them already


def fit_panel(cohort: Cohort, bins: Bins, are_normals: bool) -> Fitted:
    """`cohort` has one track. Memory holds a group of its samples, however many there are."""
    height = int(np.clip(_PANEL_VALUES // len(cohort.probes), _FEWEST_ROWS, _MOST_ROWS))
    rows = _evenly(np.arange(len(cohort.samples)), _GROUPS * height)
    if len(rows) < len(cohort.samples):
        log.info("The reference is %d of the %d samples", len(rows), len(cohort.samples))
    few, layout = _evenly(rows, height), whole_sample_layout(cohort, shared_out=True)
    seen = few if bins.islands is None else rows  # a gene panel is small
    check_room(
        len(cohort.probes) * (BYTES_PER_BIN + _BYTES_PER_VALUE * len(few)), "fitting the reference"
    )
    with where_readable(cohort):
        values = np.concatenate(
            list(run(Work(_values), cohort, layout, seen, "Reading the reference"))
        )
    stated = stated_sex(cohort.annotations, seen)
    model, reasons = _rough_model(values, bins, stated, are_normals)
    batches, size = batches_of(cohort), len(cohort.probes)
    # One or two samples cannot tell their own events from the assay's.
    least = _SIZE if len(rows) >= reference.FEWEST_TO_COMPARE else np.inf
    at_once = tasks_at_once(size * BYTES_PER_BIN)
    held = replace(cohort, samples=cohort.samples[seen], tracks={"values": Track(values)})
    singly = Layout(layout.scopes, max(_TASK_VALUES // size, 1), 1)

    def profiles_of(group: Array, work: Work) -> list[reference.Profile]:
        """The samples that are in memory are not read again."""
        if np.isin(group, seen).all():
            blocks = list(run(work, held, singly, seen.searchsorted(group), _FITTING, at_once))
        else:
            with where_readable(cohort):
                blocks = list(run(work, cohort, layout, group, _FITTING, at_once))
        return [p._replace(batch=b) for p, b in zip(chain(*blocks), batches[group], strict=True)]

    def refit(model: Model, groups: list[Array], is_last: bool) -> Panel:
        maker, altered = reference.PanelMaker(model, are_normals), list[float]()
        shared = Shared(partial(_same, model)).task()
        work = Work(_profiles, beside=lambda _: (shared, least, are_normals, is_last))

        def add(profiles: list[reference.Profile]) -> None:
            altered.extend(one.altered for one in profiles)
            with one_thread():
                for some in [profiles] if len(groups) > 1 else [[one] for one in profiles]:
                    maker.add(some, patterns=height // _GROUPS - 1)

        for group in groups:
            step = at_once * singly.height if at_once and len(groups) == 1 else len(group)
            for first in range(0, len(group), step):
                add(profiles_of(group[first : first + step], work))
        odd = cohort.samples[np.concatenate(groups)][np.array(altered) > _TUMOUR_LIKE].tolist()
        if is_last and are_normals and odd:
            warn(
                f"the normal {some_of(odd)} looks like a tumour, with over {_TUMOUR_LIKE:.0%} of "
                "its bins gained or lost; those changes are kept out of the panel, but check it"
            )
        return maker.panel()

    if len(rows) >= reference.FEWEST_TO_COMPARE:
        model = model_of(bins, refit(model, [few], is_last=False), model.curves)
    groups = [rows] if len(rows) <= height else [rows[at::_GROUPS] for at in range(_GROUPS)]
    panel = refit(model, groups, is_last=True)
    origin = digest(list(panel.members.items()), are_normals, rows, stated, batches[rows])
    return Fitted(panel, counted(reasons), origin, model.curves)


def _rough_model(
    values: Array, bins: Bins, stated: Array, are_normals: bool
) -> tuple[Model, dict[str, Array]]:
    if not (has_reads := ((values > 0) if bins.is_depth else np.isfinite(values)).any(1)).any():
        raise InputError("the reference has no reads in any bin; check its files")
    is_male = np.where(stated == UNKNOWN, np.nan, stated == MALE)[has_reads]
    with one_thread():
        read = values if has_reads.all() else values[has_reads]
        panel, reasons = reference.rough_panel(read, bins, is_male)
        if not np.isfinite(panel.spread).any():
            raise InputError("most of the reference has no reads in any bin; check its files")
        panel = panel if are_normals else reference.without_broad_events(panel, bins)
        return model_of(bins, panel), reasons


def where_readable(cohort: Cohort) -> AbstractContextManager[Any]:
    """What was read from files is parked on this machine, unless workers parsed them."""
    is_lent = any(isinstance(track.data, Lent) for track in cohort.tracks.values())
    is_parked = not is_lent and cohort.sources and not is_whole(Location(cohort.sources[0]))
    return dask.config.set({"scheduler": "threads"} if is_parked and current_client() else {})


def batches_of(cohort: Cohort) -> Array:
    """Each sample's, as text; "" where the sample sheet gives none."""
    about = {name.strip().lower(): values for name, values in cohort.annotations.items()}
    if (column := about.get("batch", about.get("run"))) is None:
        return np.full(len(cohort.samples), "", object)
    words = (str(value).removesuffix(".0") for value in annotation_values(column))
    return np.array(["" if word == "nan" else word for word in words], object)


def counted(reasons: dict[str, Array]) -> dict[str, int]:
    """Each bin under its first reason."""
    counts, seen = {}, np.zeros(1, bool)
    for reason, masked in reasons.items():
        counts[reason], seen = int((masked & ~seen).sum()), seen | masked
    return {reason: count for reason, count in counts.items() if count}


def _evenly(rows: Array, most: int) -> Array:
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).round().astype(int)])


def _same(model: Model) -> Model:
    return model


def _values(tracks: dict[str, Array], _: Array) -> Array:
    return np.asarray(next(iter(tracks.values())), np.float32)


def _profiles(
    tracks: dict[str, Array],
    bounds: Array,
    model: Model,
    least: float,
    are_normals: bool,
    is_last: bool,
) -> list[reference.Profile]:
    with one_thread():
        rows = _values(tracks, bounds)
        return [reference.profile_of(row, model, least, are_normals, is_last) for row in rows]


def save_panel(fitted: Fitted, on: Cohort, signal: str, location: Location, force: bool) -> None:
    """It is laid out as a cohort, whose samples are the panel's rows."""
    panel = fitted.panel
    rows = np.vstack([panel.spread, panel.doubt, panel.means, panel.patterns])
    names = ["spread", "doubt", *(f"mean {n}" for n in range(len(panel.means)))]
    names += [f"pattern {n}" for n in range(len(panel.patterns))]
    attrs = {
        "signal": signal,
        "pattern_group": panel.pattern_group.tolist(),
        "members": [list(member) for member in panel.members.items()],
        "noise": panel.noise if np.isfinite(panel.noise) else None,
        "fits_x": panel.fits_x,
        "masked": fitted.masked,
    }
    if panel.genes:
        attrs["genes"] = panel.genes._asdict()
    table = replace(on, samples=np.array(names, object), tracks={"log2": Track(rows)})
    write_cohort(replace(table, annotations={}), location, force, attrs, kind="panel")


def open_panel(location: Location) -> tuple[Fitted, Cohort, str]:
    """The panel, a cohort with its bins, and the signal that it is for."""
    store = open_store(location, "panel")
    rows, attrs = store.arrays["log2"][:], store.attrs
    groups = np.array(attrs["pattern_group"], int)
    means, patterns = np.split(rows[2:], [len(rows) - 2 - len(groups)])
    members, noise = dict(attrs["members"]), attrs["noise"] or np.inf
    genes = GenePanel(**attrs["genes"]) if "genes" in attrs else None
    fits_x, on = attrs.get("fits_x", False), checked_cohort(store_to_dataset(store))
    if attrs[VERSION] == 1:  # it took the men's single X, if that had few bins, for a variant
        for chrom in on.probes.sex_chromosomes.values():
            doubt = rows[1, slice(*on.probes.bounds[chrom : chrom + 2])]
            doubt[:] = np.maximum(doubt / np.median(doubt), 1)
    panel = Panel(means, patterns, groups, rows[0], rows[1], members, noise, fits_x, genes)
    return (
        Fitted(panel, attrs["masked"], digest(rows, attrs | {GENERATION: None})),
        on,
        attrs["signal"],
    )
