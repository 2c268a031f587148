"""Each stage as a step of a plan: what is chosen and why, and whether it is due."""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from streamhaar.execution.resuming import REVISION, job_of, survey
from streamhaar.execution.saving import save_result
from streamhaar.execution.sources import Finished
from streamhaar.method.calling.settings import Rule
from streamhaar.method.settings import Settings
from streamhaar.stages.call.copies import GERMLINE_PENALTY, stated
from streamhaar.stages.call.rules import call
from streamhaar.stages.checksums import outline_of
from streamhaar.stages.given import as_cohort
from streamhaar.stages.groups import labelled
from streamhaar.stages.normalise.choosing import normaliser
from streamhaar.stages.normalise.storing import store_ratios
from streamhaar.stages.run.folder import COHORT, NORMALISED, RESULT
from streamhaar.stages.run.origin import agree
from streamhaar.stages.run.plan import Plan, Step
from streamhaar.stages.segment.germline import knows_noise
from streamhaar.stages.segment.plan import Pending
from streamhaar.version import code_identity
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import checked_cohort
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.tracks import SIDES
from streamhaar_storage.stores.annotations import plain_values
from streamhaar_storage.stores.cohort_writing import write_cohort
from streamhaar_storage.stores.cohorts import open_cohort_store
from streamhaar_storage.stores.metadata import OWN_FOLDER, is_finished, open_store

log = logging.getLogger("streamhaar")

_RENEWABLE = ("penalty", "max_gap", REVISION)  # `run` chooses these, so a change needs no --force
_PANELS = f"{OWN_FOLDER}/panels"
CENTROMERE = 2_000_000  # bases; a gap of 3 Mb leaves that much empty even in bins of 1 Mb
_WHY = {
    "refine": "the more accurate method",
    "allelic": "since there are alleles",
    "germline": "which finds whole copies from one bin up",
}


class Foreseen(NamedTuple):
    """A cohort as it will be, and the store that an earlier step has yet to write it to."""

    dataset: xr.Dataset
    store: Location | None = None

    def opened(self) -> xr.Dataset:
        return open_cohort_store(self.store) if self.store else self.dataset


def importing(plan: Plan) -> Foreseen:
    """Files are imported once, so that nothing later reads their text again."""
    given, store = plan.given, plan.folder.location / COHORT
    if given.is_whole:
        key = plan.key(plan.origin, outline_of(as_cohort(given.cohort)))
        plan.steps.append(Step("input", key, False, lambda: None, ()))
        return Foreseen(given.cohort)
    plan.check(COHORT)
    # Matched normals give their tumours' genotypes, where alleles are counted.
    key = plan.key(plan.origin | ({} if given.options.sites else {"normals": None}), plan.sheet())
    if plan.is_done(COHORT, key, COHORT):
        say = partial(log.info, "The files are unchanged since they were imported into %s", store)
        plan.steps.append(Step(COHORT, key, False, say, (COHORT,)))
        return Foreseen(open_cohort_store(store))
    cohort = as_cohort(given.cohort)

    def act() -> None:
        log.info("Importing into %s, so that the files are read only once", store)
        write_cohort(cohort, store, force=True)

    plan.steps.append(Step(COHORT, key, True, act, (COHORT,)))
    return Foreseen(given.cohort, store)


def normalising(plan: Plan, cohort: Foreseen) -> Foreseen:
    """The ratios are stored, since segmenting, genes and the report all read them."""
    given, store = plan.given, plan.folder.location / NORMALISED
    if not (why := given.why_normalise(cohort.dataset)):
        log.info("The input is ratios already, so it is not normalised")
        return cohort
    given.check_not_normalised()
    plan.check(NORMALISED)
    if plan.is_done(NORMALISED, key := plan.key(plan.origin["normals"]), NORMALISED):
        text = "The samples and normals are unchanged since they were normalised into %s"
        plan.steps.append(
            Step(NORMALISED, key, False, partial(log.info, text, store), (NORMALISED,))
        )
        return Foreseen(open_cohort_store(store))
    log.info("Normalising into %s, since %s", store, why)
    # Only the fit shows whether samples and normals suit each other, so it is part of the plan.
    panel = _panel_place(plan, cohort.dataset)
    is_kept = panel is not None and not plan.is_afresh and _is_panel(panel)
    clean = normaliser(cohort.dataset, panel if is_kept else given.normals)
    if panel is not None:
        clean = replace(clean, fitted=clean.fitted._replace(origin=panel.name))

    if plan.is_unproven and plan.folder.is_intact(NORMALISED):
        is_same = agree(clean(cohort.dataset), earlier := open_cohort_store(store))
        if is_same:
            plan.steps.append(Step(NORMALISED, key, False, lambda: None, (NORMALISED,)))
            return Foreseen(earlier)

    def act() -> None:
        if not is_kept:
            (plan.folder.state / _PANELS).remove()
            if panel is not None:
                clean.save(panel)
        store_ratios(clean, cohort.opened(), store, True, plan.folder.known)

    if plan.folder.is_intact(NORMALISED) or not (
        is_finished(store) or plan.folder.is_damaged(NORMALISED)
    ):
        plan.resumed.append(NORMALISED)
    plan.steps.append(Step(NORMALISED, key, True, act, (NORMALISED,)))
    return Foreseen(clean(cohort.dataset), store)


def _panel_place(plan: Plan, dataset: xr.Dataset) -> Location | None:
    """Where the normals' panel is kept. Its name is a key of all that it rests on."""
    if not plan.given.has_normals:
        return None
    cohort, origin = as_cohort(dataset), plan.origin
    bins = cohort.probes.digest, cohort.probes.stated, cohort.probe_variables, "depth" in dataset
    key = digest(code_identity(), origin["normals"], origin["options"], origin["helpers"], bins)
    return plan.folder.state / _PANELS / key


def _is_panel(location: Location) -> bool:
    try:
        return all(array[:] is not None for array in open_store(location, "panel").arrays.values())
    except InputError:  # missing, unfinished or damaged
        return False


def segmenting(plan: Plan, ratios: Foreseen, germline: bool, together: str | None) -> Pending:
    """The store itself knows which samples are done."""
    cohort, location = checked_cohort(ratios.dataset), plan.folder.location / RESULT
    method, rows = "allelic" if "baf" in cohort.tracks else "refine", np.arange(len(cohort.samples))
    if together is not None:
        if method == "allelic":
            raise InputError(
                "the input has B-allele fractions, and allelic cannot segment samples together; "
                "leave out --together, or use `segment --method refine`"
            )
        labelled(cohort.samples, cohort.annotations, rows, together, "--together")
    if germline and knows_noise(cohort):
        if method == "refine" and together is None:
            method = "germline"
        else:
            warn("with alleles or --together, changes of one or two bins are not looked for")
    is_eager = germline and method != "germline"
    # A faint arm is too slight a step to earn a breakpoint, and would be averaged with the other.
    by_arm = method == "refine" and not germline and _is_tiled(cohort.probes)
    penalty, gap = GERMLINE_PENALTY if is_eager else 1.0, CENTROMERE if by_arm else None
    settings = Settings(method=method, penalty=penalty, max_gap=gap)
    renewable = (*_RENEWABLE, "method") if knows_noise(cohort) else _RENEWABLE
    pending = Pending(cohort, settings, together=together)
    # Ratios that `run` made stand for their origin. Of any others, only the result knows.
    protects = not plan.force and (plan.is_unproven or plan.steps[-1].name == "input")
    is_complete = False
    if plan.folder.is_damaged(RESULT):
        plan.spoilt.append(RESULT)
    elif not plan.is_afresh and (protects or not ratios.store):
        earlier = survey(pending, rows, location, renewable)
        is_complete = earlier.is_complete
        if protects:
            earlier.refuse_conflict(location)

    def act() -> None:
        sides = [kind.called for name, kind in SIDES.items() if name in pending.cohort.tracks]
        using = f", using {' and '.join(sides)}" if sides else ""
        log.info("Segmenting with %s, %s%s", method, _WHY[method], using)
        if pending.groups:
            log.info("Samples with the same %s are segmented together", together)
        if ratios.store:
            pending.read_from(checked_cohort(ratios.opened()))
        if reused := save_result(pending, rows, location, True, renewable).reused:
            log.info("%s of %s samples were already done", f"{reused:,}", f"{len(rows):,}")

    key = plan.key(job_of(pending), pending.groups)
    is_due = not (is_complete and plan.is_done("segments", key))
    plan.steps.append(Step("segments", key, is_due, act, ()))
    return pending


def _is_tiled(probes: Probes) -> bool:
    """Whether bins cover the genome, as a shallow genome's do, so that a long gap is rare."""
    if probes.end is None:
        return False
    start, end = (np.asarray(ends[:10_000], np.int64) for ends in (probes.position, probes.end))
    return bool((end - start).sum() > max(np.diff(start).clip(0).sum() / 2, 2 * CENTROMERE))


def calling(plan: Plan, segments: Pending, copies: Rule, is_asked: bool) -> None:
    rows = np.arange(len(segments.names))
    about = {name.strip().lower(): values for name, values in segments.annotations.items()}
    purities = plain_values(about.get("purity", np.empty(0)))
    is_stated = purities.dtype.kind in "iuf" and np.isfinite(purities).any()
    reasons = {
        "the samples are pure and diploid": copies.germline,
        "there are alleles": "baf" in segments.cohort.tracks,
        "a purity is given": copies.purity is not None or is_stated,
        "you asked for them": is_asked,
    }
    why = next((reason for reason, holds in reasons.items() if holds), None)
    if copies.ploidy is not None and not why:
        raise InputError(
            "the input has no B-allele fractions, so --ploidy alone cannot give copies; add "
            "--purity, --alleles or --copies"
        )
    rule = copies if why else Rule("levels")
    if why:
        stated(segments, rows, rule)

    def act() -> None:
        by_levels = "by levels, which measures from each sample's own baseline, noise and sex"
        log.info("Calling %s", f"copies, since {why}" if why else by_levels)
        result = Finished.stored_at(plan.folder.location / RESULT)
        call(result, rows, None, rule, (), x_compensation=False)

    plan.add_derived("calls", plan.key(rule.to_json(), code_identity()), act, RESULT)
