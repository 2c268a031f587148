"""GC and repeats of each bin, counted in a genome's FASTA file through pyfaidx."""

import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from streamhaar_storage.errors import InputError, some_of, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.genomes import build_of_lengths
from streamhaar_storage.ingest.lining_up import stored_places
from streamhaar_storage.ingest.scratch.folder import Scratch
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome.agreeing import Witness, check_same_build
from streamhaar_storage.model.probes import Probes

log = logging.getLogger("streamhaar")

_WINDOW = 1_000_000  # bases round a probe with no end: an array's GC waves are about this long
_BLOCK = 1 << 22  # bases held at a time
_KINDS = (b"ACGTacgt", b"GCgc", b"acgt")  # known, GC, soft-masked
_IS_OF_KIND = np.array([np.isin(np.arange(256), list(kind)) for kind in _KINDS])


def base_content(location: Location, probes: Probes) -> dict[str, Array]:
    """`gc`, and `repeats` if the genome is soft-masked. NaN where a bin is mostly N."""
    content, scratch = np.full((2, len(probes)), np.nan, np.float32), Scratch()
    absent = []
    with opened_genome(location, scratch) as genome:
        lengths = {name: len(genome[name]) for name in genome.keys()}  # noqa: SIM118
        names = dict(zip(probes.numbers_of(lengths), lengths, strict=True))
        for number, chromosome in enumerate(map(str, probes.names)):
            if (name := names.get(number)) is None:
                absent.append(chromosome)
                continue
            (position, end), length = stored_places(probes, number), lengths[name]
            if position.max() > length:
                raise InputError(
                    f"{location}: {name} has {length:,} bases, but a probe lies at "
                    f"{position.max():,}; give the genome build that the probes are on"
                )
            reach = _WINDOW // 2 if (position == end).all() else 0
            start, stop = (position - 1 - reach).clip(min=0), (end + reach).clip(max=length)
            known, *counts = _counts(genome[name], start, stop, location)
            content[:, slice(*probes.bounds[number : number + 2])] = np.where(
                2 * known >= np.maximum(stop - start, 1), counts / np.maximum(known, 1), np.nan
            )
    gc, repeats = content
    if not np.isfinite(gc).any():
        raise InputError(
            f"{location} has no sequence for any bin (it has {some_of(list(lengths), 3)}, "
            f"and the bins are on {some_of(probes.names.tolist(), 3)}); give their genome"
        )
    sequence = Witness(str(location), {}, build_of_lengths(lengths))
    check_same_build(probes.witness("the samples"), sequence)
    if absent:
        warn(f"{location} lacks the chromosomes {some_of(absent)}, so their GC is unknown")
    is_masked = np.nanmax(repeats) > 0 and np.nanmin(repeats) < 1
    log.info("%s: gc, %s", location, "repeats" if is_masked else "no repeats (not soft-masked)")
    return {"gc": gc, "repeats": repeats} if is_masked else {"gc": gc}


def _counts(sequence: Any, start: Array, stop: Array, location: Location) -> Array:
    """Bases of each kind in each bin. Bins may overlap, so count between all their edges."""
    blocks = np.arange(start.min(), stop.max(), _BLOCK)
    edges = np.unique(np.concatenate([start, stop, blocks]))
    counts = np.zeros((len(_KINDS), len(edges)), np.int64)
    for first in blocks.tolist():
        last = min(first + _BLOCK, int(edges[-1]))
        bases = np.frombuffer(sequence[first:last].encode(), np.uint8)
        if len(bases) != last - first or (bases == ord(">")).any():
            raise InputError(
                f"{location} does not fit its index, in {sequence.name}; copy it again, or "
                "remove its .fai file"
            )
        low, high = np.searchsorted(edges, [first, last])
        for row, is_of_kind in zip(counts, _IS_OF_KIND, strict=True):
            cuts = edges[low:high] - first
            row[low + 1 : high + 1] = np.add.reduceat(is_of_kind[bases], cuts, dtype=np.int32)
    before = counts.cumsum(axis=1)
    return np.asarray(before[:, edges.searchsorted(stop)] - before[:, edges.searchsorted(start)])


def opened_genome(location: Location, scratch: Scratch) -> Any:
    """Its indexes go on scratch, so that nothing is ever written beside the genome."""
    import pyfaidx

    if not location.is_local or not (path := Path(location.url)).is_file():
        raise InputError(f"{location}: no such file on this machine; --fasta needs one")
    indexes = {suffix: scratch.folder / f"genome.{suffix}" for suffix in ("fai", "gzi")}
    for suffix, copy in indexes.items():
        index = Path(f"{path}.{suffix}")
        if index.is_file() and index.stat().st_mtime >= path.stat().st_mtime:
            shutil.copyfile(index, copy)
    if not indexes["fai"].exists():
        log.info("%s has no current index; `samtools faidx` would save making one", location)
    try:
        return pyfaidx.Fasta(
            str(path), str(indexes["fai"]), gzi_indexname=str(indexes["gzi"]), as_raw=True
        )
    except ImportError:
        remedy = (
            "a compressed genome needs streamhaar's bgzip extra; install it, or unpack the file"
        )
    except pyfaidx.UnsupportedCompressionFormat:
        remedy = "it is compressed, but not with bgzip; unpack it, or compress it with bgzip"
    except (pyfaidx.FastaIndexingError, ValueError, EOFError) as error:
        remedy = f"it cannot be read as FASTA ({str(error)[:200]}); give the genome's sequence"
    raise InputError(f"{location}: {remedy}")
