"""Ratios into a store. A task reads its own samples, and writes one row of chunks."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from streamhaar.execution.layout import Layout, Scope, tasks_at_once, thrift, whole_sample_layout
from streamhaar.execution.work import Work, run
from streamhaar.method.records import Array
from streamhaar.stages.checksums import checksums, cohort_checksums, sample_stamps
from streamhaar.stages.normalise.cleaning import MADE, Cleaner, Kit, clean
from streamhaar.stages.normalise.panel import BYTES_PER_BIN, batches_of
from streamhaar.stages.run_inputs import NORMALISED_FROM, RunInputs, as_cohort
from streamhaar_storage.fs.identity import Known, digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import NORMALISED, REFERENCE, Cohort, checked_cohort
from streamhaar_storage.model.tracks import TRACKS
from streamhaar_storage.stores.arrays import ArrayWriter
from streamhaar_storage.stores.cohort_writing import chunk_shape, finish_cohort, new_track
from streamhaar_storage.stores.cohorts import open_cohort_store
from streamhaar_storage.stores.ledger import LEDGER, Ledger, Receipt, read_ledger
from streamhaar_storage.stores.metadata import OWN_FOLDER, is_finished, open_store, write_claim
from streamhaar_storage.stores.ownership import (
    check_not_input,
    check_replaceable,
    clear,
    sole_writer,
)
from streamhaar_storage.stores.sight import check_workers_see

log = logging.getLogger("streamhaar")


class _Target(NamedTuple):
    writers: dict[str, ArrayWriter]
    receipts: Location


def store_ratios(
    cleaner: Cleaner,
    dataset: xr.Dataset,
    location: Location,
    force: bool,
    known: Known | None = None,
) -> None:
    """Rows that still hold are kept. Without `force`, a finished store may only grow.

    With `known`, that holds even for a forced run, and it learns the new rows' checksums.
    """
    given = checked_cohort(dataset, cleaner.signal)
    cohort = checked_cohort(ratios := cleaner(dataset, given))
    carried = [name for name in cohort.tracks if name not in (*MADE, "shared_error")]
    source = given.only([*cleaner.inputs(given).tracks, *carried])
    key, stamps = digest(cleaner.key, list(source.tracks)), sample_stamps(source)
    check_not_input(location, source.sources)
    with sole_writer(location), thrift(len(source.probes) * BYTES_PER_BIN):
        check_workers_see(source, location)
        is_afresh = force and known is None and is_finished(location)
        earlier = None if is_afresh else read_ledger(location, key)
        kept = (
            _still_good(earlier, source, stamps, location, list(cohort.tracks)) if earlier else {}
        )
        holds = earlier and earlier.samples == sum(len(one.stamps) for one in kept.values())
        if not force and not (holds and is_finished(location) and _begins(location, source)):
            check_replaceable(location, force)
        done = np.zeros(len(stamps), bool)
        chunks = earlier.chunks if earlier and kept else _chunks_for(source)
        ledger = Ledger(key, chunks, len(done))
        for first, receipt in kept.items():
            if len(receipt.stamps) == len(done[first : first + chunks[0]]):
                done[first : first + chunks[0]] = True
                ledger.receipts.append(receipt)
        if done.any():
            log.info(
                "%s of %s samples were already normalised", f"{done.sum():,}", f"{len(done):,}"
            )

        target = _Target(_begin(ledger, cohort, location), ledger.folder(location))
        rows, written = np.flatnonzero(~done), []
        for receipt, sums in _written(cleaner, source, cohort, rows, stamps, chunks[0], target):
            ledger.receipts.append(receipt)
            written.append(sums)
        for writer in target.writers.values():
            writer.check_written()
        ledger.save(location)
        attrs: dict[str, object] = {NORMALISED_FROM: []} | {
            n: ratios.attrs[n] for n in (NORMALISED, REFERENCE)
        }
        finish_cohort(cohort, location, chunks[1], attrs)
        if known and written:
            stored = sample_stamps(checked_cohort(open_cohort_store(location)))
            known.learn(rows, stored[rows], np.concatenate(written))


def may_grow(location: Location, given: RunInputs) -> bool:
    """Whether this is a finished store of the first samples' ratios, as far as its names tell."""
    is_ours = is_finished(location) and (location / OWN_FOLDER / LEDGER).exists()
    return is_ours and _begins(location, as_cohort(given.cohort))


def _begins(location: Location, cohort: Cohort) -> bool:
    names = open_store(location, "cohort").arrays["sample"][:]
    return len(names) < len(cohort.samples) and np.array_equal(names, cohort.samples[: len(names)])


def _chunks_for(source: Cohort) -> tuple[int, int]:
    """In step with the input's chunks, so that each of those is read once."""
    height, width = chunk_shape(len(source.samples), len(source.probes))
    theirs, most = source.chunks["sample"], whole_sample_layout(source).height
    ours = max(height // theirs, 1) * theirs
    ours = min(ours, max(height, len(source.samples)))
    ours = most if min(ours, len(source.samples)) > most else ours
    across = -(-len(source.probes) * ours // (height * width))
    return ours, -(-len(source.probes) // across)


def _still_good(
    earlier: Ledger, source: Cohort, stamps: Array, location: Location, tracks: list[str]
) -> dict[int, Receipt]:
    """By their first samples, with the stamps of today. Only what was touched is read."""
    if earlier.samples > len(stamps):
        return {}
    (height, width), batches = earlier.chunks, batches_of(source)
    present = [(location / name).files() for name in tracks]
    columns = range(-(-len(source.probes) // width))
    spans = {
        one.first: (one, slice(one.first, one.first + len(one.stamps)))
        for one in earlier.receipts
        if all(f"c/{one.first // height}/{at}" in files for files in present for at in columns)
    }
    then, (held, is_same) = np.zeros((2, len(stamps)), np.uint64), np.zeros((2, len(stamps)), bool)
    for one, span in spans.values():
        then[0, span], then[1, span] = one.stamps, one.checksums
        held[span] = one.labels == digest(batches[span].tolist())
    rows, known = np.flatnonzero(held), Known()
    known.learn(rows, *then[:, rows])
    is_same[rows] = (
        known.of_rows(rows, stamps[rows], partial(cohort_checksums, source)) == then[1, rows]
    )
    return {
        first: one._replace(stamps=stamps[span].tolist())
        for first, (one, span) in spans.items()
        if is_same[span].all()
    }


def _begin(ledger: Ledger, cohort: Cohort, location: Location) -> dict[str, ArrayWriter]:
    """The store is unfinished, and the ledger lists only what stays, before any chunk changes."""
    (location / "zarr.json").remove()
    write_claim(location, "cohort")
    ledger.save(location)
    clear(location, LEDGER, tracks=cohort.tracks if ledger.receipts else ())
    dims = {"sample": len(cohort.samples), "probe": len(cohort.probes)}
    return {
        name: new_track(location, name, dims, ledger.chunks, keep=True) for name in cohort.tracks
    }


def _written(
    cleaner: Cleaner,
    source: Cohort,
    cohort: Cohort,
    rows: Array,
    stamps: Array,
    height: int,
    target: _Target,
) -> Iterator[tuple[Receipt, Array]]:
    errors = cohort.tracks.get("shared_error")
    write = partial(_write, target=target, errors=errors.data if errors else None)
    kit = cleaner.kit(source).task()
    work = Work(write, beside=lambda span: (kit, rows[span], stamps[rows[span]]))
    layout = Layout([Scope(source.probes.bounds, [0, len(source.probes)])], height, height)
    at_once = tasks_at_once(len(source.probes) * (BYTES_PER_BIN + 16 * height))
    return run(work, source, layout, rows, "Normalising", at_once)


def _write(
    tracks: dict[str, Array],
    _: Array,
    kit: Kit,
    rows: Array,
    stamps: Array,
    target: _Target,
    errors: Array | None,
) -> tuple[Receipt, Array]:
    """Returns the checksums of what is stored too."""
    made, stored = tracks | clean(tracks, rows, kit), dict[str, Array]()
    made |= {} if errors is None else {"shared_error": errors}
    for name, writer in target.writers.items():
        values = np.broadcast_to(made[name], made["log2"].shape)
        stored[name] = np.ascontiguousarray(values, TRACKS[name].dtype)
        writer.write((int(rows[0]), 0), stored[name])
    labels = digest(kit.batches[rows].tolist())
    receipt = Receipt(int(rows[0]), labels, stamps.tolist(), checksums(tracks, 0).tolist())
    receipt.leave(target.receipts)
    return receipt, checksums(stored, 0)
