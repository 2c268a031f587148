"""The result store's arrays: see docs/stores.md."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamhaar_storage.errors import DamagedStoreError, some_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.genome.builds import GENOME
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.segment_columns import (
    ALLELE_COLUMNS,
    CALL_COLUMNS,
    COPY_COLUMNS,
    EVERY_CALL_COLUMN,
    EVIDENCE,
    SECOND_STATE,
)
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.stores.annotations import ANNOTATIONS
from streamhaar_storage.stores.loci import INDEX, LOCUS_ARRAYS, ZONE_FIRST, ZONE_LAST, LocusIndex
from streamhaar_storage.stores.metadata import Store, open_store

if TYPE_CHECKING:
    from streamhaar_storage.stores.arrays import StoredArray


SEGMENT_CHUNK = 1 << 17
SAMPLE_CHUNK = 1 << 12  # a small cohort's is padded to this too
RESIDUAL_NOISE = "residual_noise"  # an array that spares `call` a second parsing of text files
IMPORTED = "imported"  # the method of segments that were read from files
PROVENANCE = ("streamhaar_version", "settings", "method_revision", "input", "calls")

# Stored only by `allelic`, of each sample; 0 says nothing. See docs/stores.md.
MEASURES = ("pair", "y_depth", "inward")

# `sample` and `chrom` are numbers here; `first` and `stop` count probes, `start` and `end` bases.
SEGMENT_ROW = np.dtype(
    [(name, "i8") for name in ("sample", "chrom", "start", "end", "first", "stop", "probes")]
    + [("weight", "f8"), ("mean", "f8"), ("se", "f8"), ("call", "i1"), ("level", "i1")]
    + [(name, "f4") for name in (*COPY_COLUMNS, *ALLELE_COLUMNS, EVIDENCE, *SECOND_STATE)],
    align=True,
)
SAMPLE_ROW = np.dtype(
    [
        ("noise", "f8"),
        ("dim_noise", "f8"),
        ("segments", "i8"),
        ("valid_probes", "i8"),
        ("empty_chromosomes", "i8"),
        ("first_empty_chromosome", "i8"),
        ("checksum", "u8"),  # of the sample's values
        ("stamp", "u8"),  # of the files that hold them; 0 if unknown
        *((name, "f4") for name in MEASURES),
    ]
)
SEGMENT_ARRAYS = {
    f"segment_{name}": name
    for name in SEGMENT_ROW.names or ()
    if name not in (*EVERY_CALL_COLUMN, *ALLELE_COLUMNS)
}
_BY_RULE = {None: 0, "levels": 2, "threshold": 2, "copies": len(CALL_COLUMNS)}
SAMPLE_ARRAYS = [name for name in SAMPLE_ROW.names or () if name not in MEASURES]
AXES = ["sample", "chromosome", "chromosome_stop", "position"]
RESULT_ARRAYS = [*AXES, *SAMPLE_ARRAYS, *SEGMENT_ARRAYS]


def call_columns(provenance: dict[str, Any]) -> tuple[str, ...]:
    """By the rule, since an older release that calls again leaves arrays that it does not know."""
    calls = provenance.get("calls", {})
    more = (EVIDENCE,) * (EVIDENCE in calls) + SECOND_STATE * ("subclones" in calls)
    return CALL_COLUMNS[: _BY_RULE.get(calls.get("by"), 1)] + more


def allele_columns(provenance: dict[str, Any]) -> tuple[str, ...]:
    were_kept = is_imported(provenance) and "baf" in provenance["input"]["variables"]
    return ALLELE_COLUMNS if were_kept or provenance["settings"].get("method") == "allelic" else ()


def is_imported(provenance: dict[str, Any]) -> bool:
    """Such a result has no signal, and its probes are the stretches between segments' edges."""
    return bool(provenance["settings"].get("method") == IMPORTED)


def called_arrays(names: Iterable[str]) -> list[str]:
    columns = [f"segment_{name}" for name in EVERY_CALL_COLUMN]
    return [name for name in names if name in columns or name.startswith("sample_")]


def widened(rows: Array, dtype: np.dtype[Any] = SEGMENT_ROW) -> Array:
    """Rows that an older release left unfinished lack the newer columns."""
    if rows.dtype == dtype:
        return rows
    whole = np.zeros(len(rows), dtype)
    for name in rows.dtype.names or ():
        whole[name] = rows[name]
    return whole


class Block(NamedTuple):
    """The result for some samples. A segment's `sample` counts from the block's first."""

    samples: Array
    segments: Any

    def each_sample(self) -> Iterator[tuple[Array, np.void]]:
        """Its segments, and its row."""
        segments = np.split(self.segments, self.samples["segments"].cumsum()[:-1])
        return zip(segments, self.samples, strict=True)

    @staticmethod
    def join(blocks: Sequence[Block]) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        samples = np.concatenate([block.samples for block in blocks])
        segments = joined_rows([block.segments for block in blocks])
        segments["sample"] = np.repeat(np.arange(len(samples)), samples["segments"])
        return Block(samples, segments)


def joined_rows(tables: Sequence[Array]) -> Array:
    """As plain bytes, since NumPy would copy them field by field."""
    rows = [np.asarray(table).view(f"V{table.dtype.itemsize}") for table in tables]
    return np.concatenate(rows).view(tables[0].dtype)


def locate(segments: Array, probes: Probes) -> Array:
    """Fill in `start` and `end`, in place."""
    places = probes.locate(segments["sample"], segments["first"], segments["stop"])
    segments["chrom"], segments["start"], segments["end"] = places
    return segments


def located(segments: Array, probes: Probes) -> Array:
    return locate(joined_rows([segments]), probes)


class StoredSegments(LazyArray):
    def __init__(self, arrays: dict[str, StoredArray], more: tuple[str, ...]) -> None:
        self.columns = {name: arrays[array] for array, name in SEGMENT_ARRAYS.items()}
        self.columns |= {name: arrays[f"segment_{name}"] for name in more}
        self.shape, self.chunks = self.columns["mean"].shape, self.columns["mean"].chunks
        self.dtype = SEGMENT_ROW
        self._arrays = {name: arrays[name] for name in LOCUS_ARRAYS if name in arrays}

    def read(self, region: tuple[slice, ...]) -> Array:
        from streamhaar_storage.stores.arrays import as_opened

        rows = np.zeros(region[0].stop - region[0].start, self.dtype)
        wanted = {n: array for n, array in self.columns.items() if n in (self.dtype.names or ())}
        with as_opened(*wanted.values()):
            for name, array in wanted.items():
                rows[name] = array.read_unchecked(region)
        return rows

    def index(self) -> LocusIndex | None:
        """Small results have none, and nor have those of earlier releases."""
        if len(self._arrays) < len(LOCUS_ARRAYS):
            return None
        columns = [*SEGMENT_ARRAYS.values(), *(n for n in ALLELE_COLUMNS if n in self.columns)]
        bounds = self._arrays[ZONE_FIRST][:], self._arrays[ZONE_LAST][:]
        return LocusIndex(self._arrays[INDEX], *bounds, columns)

    def on(
        self,
        chromosomes: Array,
        index: LocusIndex | None,
        rows: Array,
        spans: Array,
        samples: Array,
    ) -> Block:
        """Some samples' segments on these chromosomes. `spans` has their first and stop rows."""
        size, found = self.chunks[0], [np.empty(0, self.dtype)]
        touched = (range(first // size, -(-stop // size)) for first, stop in spans.T.tolist())
        for chunk in sorted(set().union(*touched)):
            span = slice(chunk * size, (chunk + 1) * size)
            if index is None or (zones := index.wanted(chunk, chromosomes)) is None:
                some = self[span]
                some = some[np.isin(some["chrom"], chromosomes)]
            else:
                places, columns = index.read(zones, chromosomes)
                some = np.zeros(len(places), self.dtype)
                for name in self.columns.keys() & (self.dtype.names or ()):
                    is_copied = name in columns
                    some[name] = columns[name] if is_copied else self.columns[name][span][places]
            found.append(some[np.isin(some["sample"], rows)])
        segments, samples = joined_rows(found), samples.copy()
        segments["sample"] = rows.searchsorted(segments["sample"])
        samples["segments"] = np.bincount(segments["sample"], minlength=len(rows))
        return Block(samples, segments)

    def only(self, names: tuple[str, ...]) -> StoredSegments:
        narrower = copy(self)
        narrower.dtype = np.dtype([(name, SEGMENT_ROW[name]) for name in names], align=True)
        return narrower


class ResultStore:
    def __init__(self, location: Location) -> None:
        self.store: Store = open_store(location, "result")
        arrays = self.store.arrays
        if missing := [name for name in RESULT_ARRAYS if name not in arrays]:
            raise DamagedStoreError(f"{location} has lost {some_of(missing)}; make it again")
        self.samples = np.zeros(len(arrays["sample"]), SAMPLE_ROW)
        self.names: Array = arrays["sample"][:]
        for name in [*SAMPLE_ARRAYS, *arrays.keys() & MEASURES]:
            self.samples[name] = arrays[name][:]
        self.probe_variables = {name: arrays[name] for name in PROBE_VARIABLES if name in arrays}
        self.provenance = {
            key: value for key, value in self.store.attrs.items() if key in PROVENANCE
        }
        self.segments = StoredSegments(
            arrays, call_columns(self.provenance) + allele_columns(self.provenance)
        )
        if calls := dict(self.provenance.get("calls", {})):
            self.provenance["calls"] = calls
        facts = calls.pop("facts", ())
        self.facts = {name: arrays[f"sample_{name}"][:] for name in facts}
        self.residual_noise = arrays.get(RESIDUAL_NOISE)
        named = self.store.attrs.get(ANNOTATIONS, {})
        self.annotations = {name: arrays[array] for name, array in named.items()}
        self.probes = Probes(
            arrays["chromosome"][:],
            np.append(0, arrays["chromosome_stop"][:]),
            arrays["position"],
            arrays.get("end"),
            self.store.attrs["input"]["probes"],
            self.store.attrs.get(GENOME),
        )
