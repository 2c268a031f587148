"""Whether files, normals, genes and tracks are of one build, and which that is."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from streamhaar_storage.errors import format_names, warn
from streamhaar_storage.model.genome.builds import Build, build_named
from streamhaar_storage.model.genome.fitting import Reach, fitting_builds, overhanging

log = logging.getLogger("streamhaar")


@dataclass(frozen=True)
class Witness:
    """Anything that has places on a genome."""

    name: str
    reaches: dict[str, Reach]
    said: Build | None = None  # by a header or the user

    @cached_property
    def build(self) -> Build | None:
        if self.said:
            return self.said
        builds, is_sure = fitting_builds(self.reaches)
        return builds[0] if is_sure else None


def disagreement(one: Witness, other: Witness) -> str | None:
    if one.build and other.build and one.build != other.build:
        return (
            f"the build is {one.build.name} for {one.name}, but {other.build.name} for {other.name}"
        )
    for sure, unsure in ((one, other), (other, one)):
        if sure.build and (beyond := overhanging(unsure.reaches, sure.build)):
            return (
                f"the build is {sure.build.name} for {sure.name}, but there are places beyond its "
                f"end of chromosome {format_names(beyond, 3)} in {unsure.name}"
            )
    return None


def check_same_build(one: Witness, other: Witness) -> None:
    if fault := disagreement(one, other):
        warn(f"{fault}; use one build for both, or their places will not match")


def agreed_build(files: Sequence[Witness], given: str | None) -> str | None:
    """What to state of the files' probes: the user's word, or else the one build that they show."""
    if given:
        user = Witness("--genome", {}, build_named(given))
        if fault := next(filter(None, (disagreement(user, file) for file in files)), None):
            warn(f"{fault}; {given} is used, so check it")
        log.info("The genome is %s, as given", given)
        return given
    files = [_without_false_header(file) for file in files]
    first = next((file for file in files if file.said), None) or next(
        (file for file in files if file.build), None
    )
    if first is None or first.build is None:
        return None
    if fault := next(filter(None, (disagreement(first, file) for file in files)), None):
        warn(f"{fault}; their places do not match, so keep each build in a cohort of its own")
        return None
    source = "header of" if first.said else "positions in"
    log.info("The genome is %s, by the %s %s", first.build.name, source, first.name)
    return first.build.name


def _without_false_header(file: Witness) -> Witness:
    """A file that was lifted over may keep its old header."""
    positions = Witness("its positions", file.reaches)
    if file.said and (fault := disagreement(Witness("its header", {}, file.said), positions)):
        warn(f"{file.name}: {fault}; the header is not believed, and --genome would settle it")
        return Witness(file.name, file.reaches)
    return file
