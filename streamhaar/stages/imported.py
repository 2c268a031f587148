"""Opening a result: a store of ours, or anyone's files of segments, which come with no signal."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from streamhaar.execution.sources import Finished, Source
from streamhaar.method.records import Array
from streamhaar.stages.call.given import adopt_copies
from streamhaar.version import __version__
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.genome.agreeing import agreed_build
from streamhaar_storage.model.segment_columns import (
    ALLELE_COLUMNS,
    CALL_COLUMNS,
    COPY_COLUMNS,
    SECOND_STATE,
)
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.stores.results import IMPORTED, SAMPLE_ROW, Block, call_columns

_DETECTED = 5.0  # standard errors: about the least jump that a segmentation reports
_ENOUGH = 10  # breakpoints, for a sample's weakest to lie near that limit
_USUAL_NOISE, _NOISE_RANGE = 0.25, (0.1, 0.5)  # of arrays and binned reads
_OPTIONS = ("samples", "scale", "starts", "genome", "encoding")


def check_options(options: ReadOptions, file: Location) -> None:
    if others := [name.replace("_", "-") for name in options.to_json() if name not in _OPTIONS]:
        raise InputError(f"{file} holds segments, and --{others[0]} is for a signal; leave it out")


def open_finished(locations: Sequence[Location], options: ReadOptions) -> Finished:
    from streamhaar_storage.ingest.segment_files import segment_files

    if files := segment_files(locations):
        source, has_calls = _from_files(files, options)
    else:
        source = Finished.stored_at(locations[0])
        if options.scale or options.starts is not None:
            raise InputError(
                f"{locations[0]} is a store, and scale and starts are for files; leave them out"
            )
        if options.genome and source.store:
            agreed_build([source.probes.witness(str(locations[0]))], options.genome)
            source.probes = replace(source.probes, stated=options.genome)
            source.store.attrs.update(source.probes.genome_attrs)  # kept if it is called
    if options.samples:
        _annotate(source, Location(options.samples), options.encoding)
    if files and "copies" in call_columns(source.provenance):
        adopt_copies(source, has_calls)
    return source


def _annotate(source: Source, sheet: Location, encoding: str | None) -> None:
    """In memory only. The sheet's columns go before the result's own, in any case."""
    from streamhaar_storage.readers.side.sample_sheet import read_sample_sheet

    given = read_sample_sheet(sheet, source.names, encoding)
    taken = {name.strip().lower() for name in given}
    kept = {n: v for n, v in source.annotations.items() if n.strip().lower() not in taken}
    source.annotations, source.inputs = dict(given) | kept, (*source.inputs, sheet.place)


def _from_files(files: Sequence[Location], options: ReadOptions) -> tuple[Finished, bool]:
    """And whether they held calls."""
    from streamhaar_storage.ingest.segment_files import import_segments

    names, probes, segments, columns, first_base = import_segments(files, options)
    made = Finished(Block(_sample_rows(segments, len(names), len(probes.names)), segments))
    made.names, made.probes, made.annotations = names, probes, {}
    made.inputs = tuple(file.place for file in files)
    read = {k: v for k, v in options.to_json().items() if k != "samples"}
    variables = ["baf"] if set(ALLELE_COLUMNS) <= set(columns) else []
    given = {"places": list(made.inputs), "variables": variables, "probes": probes.digest}
    made.provenance = {
        "streamhaar_version": __version__,
        "settings": {"method": IMPORTED},
        "input": given | {"read_options": read, "first_base": first_base},
    } | _kept_calls(set(columns))
    return made, "call" in columns


def _kept_calls(columns: set[str]) -> dict[str, Any]:
    """A rule's name says which columns a result has."""
    if columns.issuperset(COPY_COLUMNS):
        subclones = {"subclones": True} if columns.issuperset(SECOND_STATE) else {}
        return {"calls": {"by": "copies", IMPORTED: True} | subclones}
    for rule, count in (("levels", 2), (IMPORTED, 1)):
        if columns.issuperset(CALL_COLUMNS[:count]):
            return {"calls": {"by": rule, IMPORTED: True}}
    return {}


def _sample_rows(segments: Array, count: int, chromosomes: int) -> Array:
    samples, owner = np.zeros(count, SAMPLE_ROW), segments["sample"]
    samples["segments"] = np.bincount(owner, minlength=count)
    samples["valid_probes"] = np.bincount(owner, segments["stop"] - segments["first"], count)
    samples["noise"], samples["dim_noise"] = _noise(segments, count), np.nan
    empty = np.ones((count, chromosomes), bool)
    empty[owner, segments["chrom"]] = False
    samples["empty_chromosomes"], samples["first_empty_chromosome"] = empty.sum(1), empty.argmax(1)
    values = np.column_stack([segments[n] for n in ("chrom", "start", "end", "probes", "mean")])
    samples["checksum"] = [
        int.from_bytes(hashlib.blake2b(own.tobytes(), digest_size=8).digest())
        for own in np.split(values, samples["segments"].cumsum()[:-1])
    ]
    return samples


def _noise(segments: Array, count: int) -> Array:
    """From standard errors, if there are any. Otherwise, the weakest jumps were only just found."""
    owner, probes = segments["sample"], segments["probes"]
    joined = (np.diff(owner) == 0) & (np.diff(segments["chrom"]) == 0)
    jumps = np.abs(np.diff(segments["mean"])) / np.sqrt(1 / probes[1:] + 1 / probes[:-1])
    joined &= jumps > 0
    each = pd.Series(jumps[joined] / _DETECTED).groupby(owner[1:][joined])
    weakest = each.quantile(0.1)[each.size() >= _ENOUGH].clip(*_NOISE_RANGE)
    usual = weakest.median() if len(weakest) else _USUAL_NOISE
    stated = pd.Series(segments["se"] * np.sqrt(probes)).groupby(owner).median()
    noise = stated.fillna(weakest).fillna(usual)
    return np.asarray(noise.reindex(range(count)), float)
