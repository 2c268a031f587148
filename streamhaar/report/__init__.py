"""One HTML file that needs nothing else. The page draws itself from the data inside it."""

import json
from importlib.resources import files

from streamhaar_storage.location import Location
from streamhaar_storage.writers.output import Outputs

from ..analysis.selection import Selection
from ..stages.inputs import CohortLike
from .contents import contents


def write_report(
    selection: Selection, path: Location, force: bool, cohort: CohortLike | None
) -> None:
    with Outputs(force, selection.source.inputs) as outputs:
        outputs.check(path)
        # With no `<` in it, no name can close the element that holds it.
        data = json.dumps(
            contents(selection.computed(), cohort), separators=(",", ":"), allow_nan=False
        )
        page, script = (
            files(__name__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.js")
        )
        page = page.replace("/* script */", script).replace(
            "/* data */", data.replace("<", "\\u003c")
        )
        outputs.stage(path).write_text(page, "utf-8")
