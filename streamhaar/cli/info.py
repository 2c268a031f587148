"""`streamhaar info`."""

from typing import Any

import click

from streamhaar.cli import options
from streamhaar_storage.errors import format_count, format_names
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions


@click.command()
@click.argument("path")
@options.reading
def info(path: str, read_options: ReadOptions) -> None:
    """Describe a cohort, a result, a panel or a file."""
    from streamhaar_storage.stores.metadata import KIND, VERSION, is_store, read_marker

    location = Location(path)
    claim = read_marker(location) if is_store(location) else None
    kind = claim[KIND] if claim else None
    title = f"{kind} store, format version {claim[VERSION]}" if claim else "cohort"
    if kind == "result" or (not claim and _holds_segments(location, read_options)):
        facts, title = (
            _result(
                location, read_options if not claim else ReadOptions(genome=read_options.genome)
            ),
            title if claim else "segments",
        )
    elif kind == "panel":
        facts = _panel(location)
    else:
        facts = _cohort(location, read_options)
    click.echo(f"{location}: {title}")
    for name, value in facts.items():
        click.echo(f"  {name:<13}{value}")


def _sizes(samples: Any, probes: Any) -> dict[str, object]:
    return {
        "samples": f"{len(samples):,} ({format_names(list(samples), 3)})",
        "probes": f"{len(probes):,}",
        "chromosomes": f"{len(probes.names):,} ({format_names(probes.names.tolist(), 3)})",
        "genome": _genome(probes),
    }


def _genome(probes: Any) -> str:
    if probes.genome or probes.stated:
        unplaced = int(probes.unplaced.sum())
        others = f", with {format_count(unplaced, 'unplaced contig')}" if unplaced else ""
        return f"{probes.genome.name if probes.genome else probes.stated}{others}"
    fitting = ", ".join(build.name for build in probes.builds)
    return f"not known; the positions fit {fitting or 'no known build'}"


def _cohort(location: Location, read_options: ReadOptions) -> dict[str, object]:
    from streamhaar_storage.model.cohort import check_cohort
    from streamhaar_storage.opening import open_cohorts

    dataset = open_cohorts([location], read_options, "refused")[0]
    cohort = check_cohort(dataset, "depth" if "depth" in dataset else "log2")
    facts = _sizes(cohort.samples, cohort.probes) | {"variables": ", ".join(cohort.tracks)}
    if cohort.probe_variables:
        facts["of probes"] = ", ".join(cohort.probe_variables)
    chunks = cohort.chunks
    if chunks["probe"] > 1:
        facts["chunks"] = f"{chunks['sample']:,} samples by {chunks['probe']:,} probes"
    return facts


def _panel(location: Location) -> dict[str, object]:
    from streamhaar.stages.normalise.panel import open_panel

    (panel, masked, *_), bins, signal = open_panel(location)
    sizes = {
        "samples": len(panel.members),
        "probes": len(bins.probes),
        "masked": sum(masked.values()),
    }
    return {name: f"{size:,}" for name, size in sizes.items()} | {
        "for": signal,
        "genome": _genome(bins.probes),
    }


def _holds_segments(location: Location, read_options: ReadOptions) -> bool:
    from streamhaar_storage.ingest.segment_files import holds_segments

    return read_options.format is None and holds_segments(location, read_options.encoding)


def _result(location: Location, read_options: ReadOptions) -> dict[str, object]:
    from streamhaar.stages.open_result import open_segments

    stored = open_segments([location], read_options)
    made = stored.provenance
    return _sizes(stored.names, stored.probes) | {
        "segments": f"{len(stored.segments):,}",
        "settings": ", ".join(f"{name}={value}" for name, value in made["settings"].items()),
        "calls": ", ".join(f"{name}={value}" for name, value in made.get("calls", {}).items())
        or "none",
        "variables": ", ".join(made["input"]["variables"]) or "none",
        "input": format_names(made["input"]["places"]) or "a Dataset in memory",
        "made by": f"streamhaar {made['streamhaar_version']}",
    }
