"""Output files that appear whole or not at all."""

import os
import re
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streamhaar_storage.errors import OutputExistsError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.fs.processes import RUN_NAME, is_running, new_run_name
from streamhaar_storage.stores.locking import check_not_input

# Of a run on another machine, only silence tells. This is longer than a queue suspends a job.
_ABANDONED_SECONDS = 7 * 24 * 3600


class Outputs:
    """Write to the paths that `stage` gives. All take their real names when the block ends well."""

    def __init__(self, force: bool, inputs: Iterable[str]) -> None:
        self.force, self.inputs = force, list(inputs)
        self._staged: list[tuple[Path, Location]] = []
        self._made: list[Path] = []
        self._swept: set[Path] = set()

    def check(self, location: Location) -> None:
        check_not_input(location, self.inputs)
        if location.is_folder() or (
            location.is_local and location.exists() and not os.path.isfile(location.url)
        ):
            raise OutputExistsError(
                f"{location} exists, and is no ordinary file; give a file's name"
            )
        if location.exists() and not self.force:
            raise _exists(location)

    def stage(self, location: Location) -> Path:
        self.check(location)
        folder = Path(location.url).parent if location.is_local else Path(tempfile.gettempdir())
        self._made += reversed([one for one in (folder, *folder.parents) if not one.exists()])
        folder.mkdir(parents=True, exist_ok=True)
        if folder not in self._swept:
            self._swept.add(folder)
            _remove_leftovers(folder)
        partial = folder / f".streamhaar-{new_run_name()}.partial"
        try:
            partial.touch()
        except OSError as error:  # under the name that the user knows
            raise OSError(error.errno, error.strerror, str(location)) from None
        self._staged.append((partial, location))
        return partial

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            # The main file was staged first, and appears last.
            for partial, location in reversed(self._staged) if error is None else ():
                self._publish(partial, location)
        finally:
            for partial, _ in self._staged:
                partial.unlink(missing_ok=True)
            for folder in reversed(self._made):
                if error is not None and not any(folder.iterdir()):
                    folder.rmdir()

    def _publish(self, partial: Path, location: Location) -> None:
        if location.exists() and not self.force:  # another run has made it meanwhile
            raise _exists(location)
        if location.guard:
            location.write(partial.read_bytes())
        elif location.is_local:
            partial.replace(location.url)
        else:
            location.copy_from(partial)


def _remove_leftovers(folder: Path) -> None:
    """The partial files of dead runs."""
    for partial in folder.glob(".streamhaar-*.partial"):
        run = partial.stem.removeprefix(".streamhaar-")
        if re.fullmatch(f"{RUN_NAME}|[0-9a-f]{{32}}", run):
            with suppress(OSError):  # another user's, or gone already
                running, silent = is_running(run), time.time() - partial.stat().st_mtime
                if running is False or (running is None and silent > _ABANDONED_SECONDS):
                    partial.unlink()


def _exists(location: Location) -> OutputExistsError:
    return OutputExistsError(f"{location} exists; use --force to replace it")
