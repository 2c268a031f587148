"""One HTML file that needs nothing else. The page draws itself from the data inside it."""

import json
from importlib.resources import files
from typing import Any

import pandas as pd

from streamhaar.analysis.regions import (
    check_encoding_applies,
    read_region_table,
    region_file_places,
)
from streamhaar.analysis.selection import Selection
from streamhaar.report.contents import contents
from streamhaar.stages.source_cohort import CohortLike
from streamhaar_storage.fs.location import Location
from streamhaar_storage.writers.output import Outputs

# They share one scope, and each may use those before it.
_SCRIPTS = "data dom table chart frequency heat profile exons tables search oncoprint arms start"


def write_report(
    selection: Selection,
    path: Location,
    force: bool,
    cohort: CohortLike | None,
    genes: Any = None,
    encoding: str | None = None,
    peaks: pd.DataFrame | None = None,
) -> None:
    """`peaks` are given if they have been found already."""
    check_encoding_applies(genes, encoding)
    with Outputs(force, [*selection.source.inputs, *region_file_places(genes)]) as outputs:
        outputs.check(path)
        regions = read_region_table(genes, encoding) if region_file_places(genes) else genes
        staged = outputs.stage(path)
        staged.write_text(_page(contents(selection.computed(), cohort, regions, peaks)), "utf-8")


def _page(data: dict[str, Any]) -> str:
    def text(name: str) -> str:
        return files(__name__).joinpath(name).read_text("utf-8")

    script = "\n".join(text(f"scripts/{name}.js") for name in _SCRIPTS.split())
    page = text("page.html").replace("/* style */", text("page.css"))
    # With no `<` in it, no name can close the element that holds it.
    packed = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return page.replace("/* script */", script).replace("/* data */", packed)
