"""A run as a list of keyed steps. Planning reads and refuses; only `carry_out` writes."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

from streamhaar.stages.given import Given, as_cohort
from streamhaar.stages.run.folder import (
    COHORT,
    EXTRAS,
    NORMALISED,
    RESULT,
    STORES,
    TABLES,
    RunFolder,
)
from streamhaar.stages.run.origin import difference, is_untouched, is_vouched_for, origin_of
from streamhaar.version import code_identity
from streamhaar_storage.errors import OutputExistsError
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.stores.sight import check_workers_see

log = logging.getLogger("streamhaar")


class Step(NamedTuple):
    name: str
    key: str  # of its settings, and of the key of the step before
    is_due: bool
    act: Callable[[], object]  # if it is not due, this only says so
    outputs: tuple[str, ...]


class Plan:
    def __init__(self, folder: RunFolder, given: Given, force: bool, inputs: list[str]) -> None:
        """It refuses what would cost the user an earlier run, or a file of their own."""
        self.folder, self.given, self.force, self.inputs = folder, given, force, inputs
        self.steps: list[Step] = []
        self.check(RESULT, *(n for n in TABLES if n not in EXTRAS or n in folder.record.files))
        check_workers_see(as_cohort(given.cohort) if given.is_whole else None, folder.state)
        is_read = given.is_whole and given.why_normalise(given.cohort) is not None
        self.origin = origin_of(given, folder.known, is_read)
        record = folder.record
        # The same code would only make the same stores again. Other code may mend them.
        self.is_afresh = not record.files or (force and record.release != code_identity())
        self.spoilt = list(STORES) if self.is_afresh else []
        self.resumed: list[str] = []  # stores that know which of their rows still hold
        self.vouched: list[str] = []  # stores of a release that kept no keys
        self.is_unproven = False  # so only the result can tell whether its input is the same
        if force or RESULT not in record.files:
            return
        if record.origin and (other := difference(record.origin, self.origin, given)):
            raise OutputExistsError(
                f"{folder.location} holds a run {other}; use --force to replace it, or choose "
                "another folder"
            )
        if recorded := folder.first_version:
            ratios = folder.location / NORMALISED
            self.is_unproven = not is_vouched_for(recorded, given, ratios)
            if not self.is_unproven and (
                not given.is_whole or is_untouched(given.files[0], ratios)
            ):
                self.vouched = [COHORT, NORMALISED]

    def check(self, *outputs: str) -> None:
        self.folder.check(outputs, self.inputs, self.force)

    def key(self, *facts: Any) -> str:
        return digest(self.steps[-1].key if self.steps else None, *facts)

    def sheet(self) -> str | None:
        """The sample sheet's identity. It is no part of the origin, since it may change."""
        path = self.given.options.samples
        return path and self.folder.known.of_file(Location(path))

    def is_done(self, name: str, key: str, *outputs: str) -> bool:
        is_known = self.folder.record.keys.get(name) == key or name in self.vouched
        return is_known and not self.is_afresh and all(map(self.folder.is_intact, outputs))

    def add_derived(self, name: str, key: str, make: Callable[[], object], *outputs: str) -> None:
        """A cheap step, which is due whenever the one before it is."""
        is_due = self.steps[-1].is_due or not self.is_done(name, key, *outputs)
        act = make if is_due else lambda: log.info("The %s are up to date", name)
        self.steps.append(Step(name, key, is_due, act, outputs))

    def carry_out(self) -> None:
        folder, record = self.folder, self.folder.record
        due = [step for step in self.steps if step.is_due]
        needless = {COHORT, NORMALISED}.difference(step.name for step in self.steps)
        replaced = {step.name for step in due}.difference(self.resumed)
        folder.discard(
            name
            for name in {*self.spoilt, *needless, *replaced} & set(STORES)
            if not any((folder.location / name).holds(Location(at)) for at in self.inputs)
        )
        record.keys = {step.name: step.key for step in self.steps if not step.is_due}
        record.origin = self.origin
        record.release = code_identity() if self.is_afresh else record.release
        folder.claim(*(name for step in due for name in step.outputs if name in STORES))
        for step in self.steps:
            step.act()
            folder.note(step.outputs)
            record.keys[step.name] = step.key
            folder.save()
