"""The lines at the top of the page."""

from typing import Any

import pandas as pd

from streamhaar.analysis.quality import qc_flags
from streamhaar.analysis.selection import Selection
from streamhaar.method.settings import METHODS
from streamhaar.report.packing import short
from streamhaar_storage.errors import format_names
from streamhaar_storage.fs.location import without_credentials

_LONGEST_LINE = 1000


def has_signal(selection: Selection) -> bool:
    """Other tools' segments come without."""
    return selection.source.provenance["settings"].get("method") in METHODS


def summary(selection: Selection, quality: pd.DataFrame) -> dict[str, str]:
    made, probes = selection.source.provenance, selection.source.probes
    places = (without_credentials(place).rsplit("/", 1)[-1] for place in made["input"]["places"])
    source = format_names([short(place) for place in places]) or "a Dataset"
    outliers = int(quality["outlier"].sum())
    lines = {
        "Samples": f"{len(quality):,}" + f", with {outliers:,} flagged as unusual" * (outliers > 0),
        "Segments": f"{int(quality['segments'].sum()):,} on {len(probes.names):,} chromosomes",
        "Input": f"{source} (segments from another program)",
    }
    if doubted := [short(name) for name in selection.names[qc_flags(selection) != ""]]:
        among = f"{len(doubted):,} of {len(quality):,}: " * (len(quality) > 1)
        lines = {"In doubt": among + format_names(doubted)} | lines
    if not made.get("calls", {}).get("germline"):
        lines["Doubled"] = _doubled(quality)
    if has_signal(selection):
        tracks = made["input"]["variables"]
        lines["Input"] = f"{source} ({len(probes):,} probes; {', '.join(tracks)})"
        lines["Settings"] = _listing(made["settings"], _idle_settings(made["settings"], tracks))
    if probes.genome:
        lines["Genome"] = f"{probes.genome.name}; dotted lines mark the centromeres"
    calls = made.get("calls", {})
    idle = {"m", "fdr", "evidence"} - {{"mad": "m", "fdr": "fdr"}.get(calls.get("by"))}
    return lines | {
        "Calls": _listing(calls, idle) or "none",
        "Made by": f"streamhaar {made['streamhaar_version']}",
    }


def _doubled(quality: pd.DataFrame) -> str:
    if "doubled" not in quality:
        return "not known: it takes major and minor copies, which log2 ratios alone do not give"
    names = [short(name) for name in quality.index[quality["doubled"] == 1]]
    if len(quality) == 1:
        return "yes" if names else "no"
    return f"{len(names):,} of {quality['doubled'].count():,}" + f": {format_names(names)}" * bool(
        names
    )


def _idle_settings(settings: dict[str, Any], tracks: list[str]) -> set[str]:
    method = METHODS[settings["method"]]
    idle = set(method.ignores)
    if method.whole_chromosomes:
        idle.add("noise")  # it has no choice
    if "intensity" not in tracks:
        idle.add("dim_threshold")
    return idle


def _listing(settings: dict[str, Any], idle: set[str]) -> str:
    applied = [
        name if value is True else f"{name} {value}"
        for name, value in sorted(settings.items(), key=lambda one: one[0] not in ("method", "by"))
        if name not in idle and value is not False and value not in (None, [], {})
    ]
    return short(", ".join(applied), _LONGEST_LINE)
