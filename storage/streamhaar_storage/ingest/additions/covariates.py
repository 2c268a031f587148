"""GC, mappability and the like from the files that options name, put on a cohort's probes."""

import logging
from collections import Counter

import numpy as np
import xarray as xr

from streamhaar_storage.errors import InputError, some_of, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.additions.fasta import base_content
from streamhaar_storage.ingest.genomes import build_in_header, sheet_reaches
from streamhaar_storage.ingest.lining_up import averaged, match, stored_places
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.sheets import Places, Sheet
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.cohort import unread_probes
from streamhaar_storage.model.genome import chromosome_key
from streamhaar_storage.model.genome.agreeing import Witness, check_same_build
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.auxiliary.probe_tracks import read_probe_track
from streamhaar_storage.readers.text.containers import open_text

log = logging.getLogger("streamhaar")

_NEXT_TO_NONE = 0.05  # of the bins: less is another design or genome, and too little to fit


def with_covariates(cohort: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """What an option is named for replaces the cohort's own. The rest only adds what it lacks."""
    probes = unread_probes(cohort)
    asked: dict[str, Array] = {}
    besides: dict[str, Array] = {}
    if options.fasta:
        asked |= base_content(Location(options.fasta), probes)
    for name in ("gc", "mappability"):
        if path := getattr(options, name):
            found = _on_probes(Location(path), name, probes, options.encoding)
            asked[name] = found.pop(name)
            besides = found | besides
    added = {name: values for name, values in besides.items() if name not in cohort.variables}
    annotated = cohort.assign_coords({n: ("probe", v) for n, v in (added | asked).items()})
    annotated.encoding = cohort.encoding | {"read_options": options.to_json()}
    return annotated


def _spooled(location: Location, name: str, encoding: str | None) -> Sheet:
    text, sheet = open_text(location, encoding), None
    for batch in read_probe_track(text, name):
        if len(batch.position):
            sheet = sheet or Sheet(Spool(Scratch()), [name], batch)
            sheet.add(batch)
    if sheet is None:
        raise text.error(None, "there are no rows; check the export")
    if fault := sheet.fractions[name].fault:
        raise text.error(None, f"its {name} {fault}; check that this is the file for --{name}")
    for doubt in [*sorted(text.doubts), *sheet.drop_false_fractions()]:
        warn(f"{location}: {doubt}")
    return sheet


def _on_probes(
    location: Location, name: str, probes: Probes, encoding: str | None
) -> dict[str, Array]:
    sheet = _spooled(location, name, encoding)
    said = build_in_header(open_text(location, encoding))
    track = Witness(str(location), sheet_reaches([sheet], {}), said)
    check_same_build(probes.witness("the samples"), track)
    sheet.respell_as(probes)
    kinds = {one: PROBE_VARIABLES[one] for one in sheet.probe_variables}
    found: dict[str, Array] = {
        one: np.full(len(probes), kind.unknown, kind.dtype) for one, kind in kinds.items()
    }
    counts: Counter[str] = Counter()
    for number, chromosome in enumerate(probes.names):
        if (key := chromosome_key(str(chromosome))) not in sheet.pieces:
            continue
        (known, order), wanted = sheet.places(key), stored_places(probes, number)
        ends = sheet.has_end and probes.end is not None
        if probes.end is None and sheet.has_end:
            same = np.full(len(wanted.position), -1)
        else:
            same = match(known, wanted if ends else Places(wanted.position, wanted.position))
        rows, apart = _without_overlaps(known)
        other = (same < 0) & (averaged(apart, np.ones(len(rows)), wanted) > 0)
        counts.update(same=int((same >= 0).sum()), other=int(other.sum()))
        for one, kind in kinds.items():
            values = sheet.variable(one, key)[slice(None) if order is None else order]
            rest = (
                kind.unknown if kind.is_text else averaged(apart, values[rows], wanted).clip(0, 1)
            )
            span = slice(*probes.bounds[number : number + 2])
            found[one][span] = np.where(same >= 0, values[same], rest)
    if (usable := int(np.isfinite(found[name]).sum())) < _NEXT_TO_NONE * len(probes):
        raise InputError(
            f"{location} gives {name} for only {usable:,} of {len(probes):,} bins (it has the "
            f"chromosomes {some_of(list(sheet.spellings.values()), 3)}); give a track for the "
            "same genome build and bins, or a WIG with span="
        )
    if lacking := len(probes) - counts.total():
        warn(
            f"{location} does not cover {lacking:,} of {len(probes):,} bins, so their {name} is "
            "unknown; check that it is for the same genome build and bins"
        )
    # A chromosome's last bin is cut short by some programs and not by others.
    if probes.end is not None and counts["other"] > len(probes.names):
        warn(
            f"{counts['other']:,} of {len(probes):,} bins differ from those of {location}, so "
            "its values are averaged over each; check that it is for the same genome build"
        )
    found = _informative(found, all_same=counts["same"] == len(probes))
    log.info(
        "%s: %s for %s of %s bins", location, ", ".join(found), f"{usable:,}", f"{len(probes):,}"
    )
    return found


def _without_overlaps(bins: Places) -> tuple[Array, Places]:
    """Each base goes to the first bin that holds it. Returns the rows that keep any, and those."""
    position = np.maximum(bins.position, np.append(0, np.maximum.accumulate(bins.end)[:-1] + 1))
    rows = np.flatnonzero(position <= bins.end)
    return rows, Places(position[rows], bins.end[rows])


def _informative(found: dict[str, Array], all_same: bool) -> dict[str, Array]:
    if "repeats" in found and "stratum" in found:
        # CNVkit may measure repeats off target only, and leave 0 on target.
        on_target = found["stratum"] == "target"
        if not (found["repeats"][on_target] > 0).any():
            found["repeats"][on_target] = np.nan
    # Labels cannot be averaged, and those of a few bins that happen to match would mislead.
    return {
        name: values
        for name, values in found.items()
        if not PROBE_VARIABLES[name].is_text
        or all_same
        or 2 * np.count_nonzero(found.get("stratum", values) != "") > len(values)
    }
