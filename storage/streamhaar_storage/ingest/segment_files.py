"""Files of segments as one table, on an axis of the stretches between all their edges."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from streamhaar_storage.errors import InputError, format_names, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.genomes import build_in_header, table_reaches
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import chromosome_key, natural_order
from streamhaar_storage.model.genome.agreeing import Witness, agreed_build
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.model.genome.spellings import respellings
from streamhaar_storage.model.probes import (
    ChromosomeRuns,
    Probes,
    check_probes,
    remove_overlaps,
    segments_with_successor,
)
from streamhaar_storage.model.segments import ALLELE_COLUMNS, CALL_COLUMNS, SECOND_STATE
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.formats.segments.files import read_segments
from streamhaar_storage.readers.formats.segments.lookalikes import segments_line
from streamhaar_storage.readers.text.containers import open_text
from streamhaar_storage.stores.metadata import OWN_FOLDER, is_store
from streamhaar_storage.stores.results import SEGMENT_ROW

BASES_PER_PROBE = 10_000  # between an exome's targets and a SNP array's probes
_SEGMENT_FILE = re.compile(
    r"[^.].*[._](seg|cns|(seg|segments|subclones|segtab|cncf)\.txt|caveman\.csv|cnv\.somatic\.tsv)"
    r"(\.(gz|bgz|bz2|xz))?",
    re.IGNORECASE,
)
_SECOND_CNS = re.compile(r"\.(call|bintest)(?=\.cns)")  # CNVkit's batch writes three a sample


class Imported(NamedTuple):
    names: Array
    probes: Probes
    segments: Array  # SEGMENT_ROW, by sample and then along the genome
    columns: list[str]  # of calls and alleles, which every file had
    first_base: int  # as the files count


def segment_files(locations: Sequence[Location]) -> list[Location]:
    """With each folder's files in its place. Empty if this is one store."""
    files = []
    for location in locations:
        if location.is_local and not location.zipped and location.is_folder():
            inside = _files_in(location)
        else:
            is_file = not is_store(location) and not location.name.endswith(".zarr")
            inside = [location] if is_file else []
        if not inside and len(locations) > 1:
            raise InputError(
                f"{location} holds no .seg or .cns file; give one store, or only files"
            )
        files += inside
    return files


def holds_segments(location: Location, encoding: str | None) -> bool:
    """Whether a cohort's readers would turn it away for that."""
    files = segment_files([location])
    if files != [location]:
        return bool(files)
    try:
        return segments_line(open_text(location, encoding)) is not None
    except InputError:  # not text, which the reader of its kind will judge
        return False


def _files_in(folder: Location) -> list[Location]:
    names = set(folder.children())
    if names & {"zarr.json", ".zgroup", OWN_FOLDER}:
        return []
    return one_a_sample([folder / name for name in sorted(names) if _SEGMENT_FILE.fullmatch(name)])


def one_a_sample(files: Sequence[Location]) -> list[Location]:
    names = {at.name for at in files}
    plain = (_SECOND_CNS.sub("", at.name) for at in files)
    return [
        at for at, name in zip(files, plain, strict=True) if name == at.name or name not in names
    ]


def import_segments(files: Sequence[Location], options: ReadOptions) -> Imported:
    if options.scale == "depth":
        raise InputError("segments hold ratios or copies, not depth; give another --scale")
    frames = [read_segments(file, options) for file in files]
    homes: dict[str, Location] = {}
    for file, frame in zip(files, frames, strict=True):
        for name in frame["sample"][frame["sample"] != ""].unique():
            if name in homes:
                raise InputError(f"{homes[name]} and {file} both hold sample {name!r}; give one")
            homes[name] = file
    table, names = pd.concat(frames, ignore_index=True), np.array(list(homes), object)
    table = table[table["mean"].notna()]
    optional = (*CALL_COLUMNS, *SECOND_STATE, *ALLELE_COLUMNS)
    kept = [name for name in optional if all(name in frame for frame in frames)]
    plain = [str(at) for at, one in zip(files, frames, strict=True) if "minor" not in one]
    if 0 < len(plain) < len(files):
        warn(f"{format_names(plain, 3)} lack major and minor copies, so the others' are not kept")
    first_base = max(frame.attrs["first_base"] for frame in frames)
    table["chrom"] = _spelt_one_way(table, options.genome)
    witnesses = [
        Witness(str(file), table_reaches(frame), build_in_header(open_text(file, options.encoding)))
        for file, frame in zip(files, frames, strict=True)
    ]
    if len(files) == 1:  # as it is now spelt
        witnesses = [replace(witnesses[0], reaches=table_reaches(table))]
    genome = agreed_build(witnesses, options.genome)
    del frames
    sample = pd.Index(names).get_indexer(pd.Index(table["sample"]))
    chrom, chromosomes = _numbered(table["chrom"])
    order = np.lexsort((table["end"], table["start"], chrom, sample))
    rows = np.zeros(len(table), SEGMENT_ROW)
    rows["sample"], rows["chrom"] = sample[order], chrom[order]
    for name in ("start", "end", "mean", "se", "weight", *kept):
        rows[name] = table[name].to_numpy()[order] if name in table else np.nan
    has_next = segments_with_successor(rows["sample"], rows["chrom"])
    if (overlaps := rows["end"][has_next] > rows["start"][has_next + 1] + 1).any():
        at = has_next[overlaps.argmax()]
        name, one, other = names[rows["sample"][at]], *rows[at : at + 2]
        raise InputError(
            f"{homes[name]}: in sample {name!r}, the segments {chromosomes[one['chrom']]}:"
            f"{one['start'] + 1}-{one['end']} and {other['start'] + 1}-{other['end']} overlap; "
            "keep one of them, or give each sample a name of its own"
        )
    remove_overlaps(rows["start"], rows["end"], has_next)  # a base that two share goes to the later
    counts = table["probes"].to_numpy()[order] if "probes" in table else np.full(len(rows), np.nan)
    if (unknown := np.isnan(counts)).any() and "copies" not in kept:  # or else no call needs them
        lacking = dict.fromkeys(str(homes[n]) for n in names[np.unique(rows["sample"][unknown])])
        warn(
            f"{format_names(list(lacking), 3)}: {unknown.sum():,} segments have no number of probes, so "
            f"one probe is assumed in every {BASES_PER_PROBE:,} bases"
        )
    estimate = np.ceil((rows["end"] - rows["start"]) / BASES_PER_PROBE)
    rows["probes"] = np.where(unknown, estimate, counts).clip(min=1)
    rows["weight"] = np.where(rows["weight"] > 0, rows["weight"], rows["probes"])
    probes = replace(_lay_axis(rows, chromosomes), stated=genome)
    return Imported(names, probes, rows, kept, first_base)


def _spelt_one_way(table: pd.DataFrame, stated: str | None) -> pd.Series:
    """23 is X where the samples have both."""
    bare = table["chrom"].map({name: bare_name(name) for name in table["chrom"].unique()})

    def one_has_both(one: str, other: str) -> bool:
        return not {*table["sample"][bare == one]}.isdisjoint(table["sample"][bare == other])

    renamed = respellings(table_reaches(table), stated, one_has_both)
    return (
        bare.map({bare_name(old): new for old, new in renamed.items()}).fillna(table["chrom"])
        if renamed
        else table["chrom"]
    )


def _numbered(chrom: pd.Series) -> tuple[Array, Array]:
    """Each row's number, and the names in natural order, each as it was first spelled."""
    codes, spellings = pd.factorize(chrom)
    spelled = {chromosome_key(name): name for name in spellings[::-1]}
    numbers = {key: number for number, key in enumerate(sorted(spelled, key=natural_order))}
    renumbered = np.array([numbers[chromosome_key(name)] for name in spellings])
    return renumbered[codes], np.array([spelled[key] for key in numbers], object)


def _lay_axis(rows: Array, chromosomes: Array) -> Probes:
    """Fills in `first` and `stop`. A stretch that no segment covers is no probe."""
    starts, ends, bounds = [], [], [0]
    by_chromosome = np.argsort(rows["chrom"], kind="stable")
    for here in np.split(by_chromosome, np.bincount(rows["chrom"]).cumsum()[:-1]):
        edges, places = np.unique([rows["start"][here], rows["end"][here]], return_inverse=True)
        first, stop = places.reshape(2, -1)
        opened, closed = (np.bincount(side, minlength=len(edges)) for side in (first, stop))
        covered = (opened - closed).cumsum()[:-1] > 0
        before = bounds[-1] + np.append(0, covered.cumsum())
        rows["first"][here], rows["stop"][here] = before[first], before[stop]
        starts.append(edges[:-1][covered])
        ends.append(edges[1:][covered])
        bounds.append(int(before[-1]))
    chrom = ChromosomeRuns(chromosomes, np.array(bounds), 1 << 20)
    return check_probes(chrom, np.concatenate(starts) + 1, np.concatenate(ends), "the segments")
