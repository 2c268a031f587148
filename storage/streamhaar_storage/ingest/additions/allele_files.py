"""Files of alleles on scratch, and the sample that each of their columns belongs to."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.ingest.chromosome_files import name_alike
from streamhaar_storage.ingest.genomes import build_in_header
from streamhaar_storage.ingest.matrices import has_matrices
from streamhaar_storage.ingest.parsing import Parse, parse_all
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.ingest.spooling import Member, Spooled
from streamhaar_storage.lazy import Array
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.alignments import is_alignment
from streamhaar_storage.readers.formats.alleles.counts import Counts, against, trusted
from streamhaar_storage.readers.formats.alleles.files import FRACTIONS, read_alleles, read_fractions
from streamhaar_storage.readers.formats.alleles.pairing import (
    Named,
    names_a_pair,
    normal_files,
    normals_by_name,
    refuse_pair,
    role_of,
)
from streamhaar_storage.readers.formats.vcf_fields import is_vcf
from streamhaar_storage.readers.text.containers import open_text

log = logging.getLogger("streamhaar")

_RATIOS = re.compile("(?i)logr|lrr|log2")


def set_apart(inputs: Sequence[Input], options: ReadOptions) -> tuple[list[Input], ReadOptions]:
    """A table of BAF that is given beside one of LogR becomes an --alleles."""
    files = [at for at in inputs if isinstance(at, Location)]
    ratios = [at for at in files if _RATIOS.search(at.name) and not is_alignment(at)]
    if has_matrices(inputs):  # they keep their fractions beside their ratios
        return list(inputs), options
    named = [
        at for at in files if ratios and "baf" in at.name.lower() and not _RATIOS.search(at.name)
    ]
    tables = [at for at in named if _holds_fractions(at, options)]
    # ASCAT's fourth table: the tumour's ratios are against the normal already.
    germline = {_but_for_kind(at.name) for at in tables if role_of(at.name) == "normal"}
    spare = [at for at in ratios if _but_for_kind(at.name) in germline]
    if spare := spare if len(spare) < len(ratios) else []:
        log.info(
            "%s: not used, since only the normal's alleles are needed",
            some_of([at.name for at in spare]),
        )
    alleles = tuple(dict.fromkeys((*options.alleles, *(at.place for at in tables))))
    gone = set(map(id, tables + spare))
    return [at for at in inputs if id(at) not in gone], replace(options, alleles=alleles)


def _holds_fractions(file: Location, options: ReadOptions) -> bool:
    text = open_text(file, options.encoding)
    return bool(read_fractions(text)) and not re.search("(?i)log.?r|lrr|log2", text.head[0].text)


def _but_for_kind(name: str) -> str:
    return _RATIOS.sub("baf", name).lower()


def allele_files(
    options: ReadOptions, samples: list[str], scratch: Scratch
) -> tuple[list[Spooled], Array]:
    """The files; and for each of their columns, its sample's number in the cohort, or -1."""
    places = [Location(at) for at in options.alleles]
    files = [_counts(at, options) for at in places]
    normals = _normals(files, samples, options)
    taken = set(normals.values())
    tumours = [at for at in range(len(files)) if at not in taken]
    own: list[tuple[tuple[int, ...], str, Array]] = []  # files, what their fractions become, rows
    germline: list[tuple[tuple[int, ...], str, Array]] = []
    for at, rows in zip(tumours, _rows_of([files[at] for at in tumours], samples), strict=True):
        tumour, normal = files[at], files[normals[at]] if at in normals else None
        is_paired = normal is not None and normal.format != FRACTIONS
        own.append(((at, normals[at]) if is_paired else (at,), "baf", rows))
        if normal and not is_paired:
            germline.append(((normals[at],), "baf_normal", _germline_rows(normal, tumour, rows)))
        is_table = not normal and tumour.format == FRACTIONS
        if is_table and (whose := _normal_columns(tumour, rows)).max() >= 0:
            germline.append(((at,), "baf_normal", whose))
    parses = []
    for numbers, track, _ in own + germline:
        sources, doubts = tuple(places[at] for at in numbers), files[numbers[0]].text.doubts
        parses.append(Parse(sources, partial(_spooled, sources, options, track, doubts)))
    return _parsed(parses, scratch), np.concatenate([rows for _, _, rows in own + germline])


def counted_files(
    parses: Sequence[Parse], samples: list[str], scratch: Scratch
) -> tuple[list[Spooled], Array]:
    """Likewise, for the alleles that were counted in the cohort's own reads."""
    files, rows = _parsed(parses, scratch), {name: row for row, name in enumerate(samples)}
    name_alike(sheets := [sheet for file in files for sheet in file.sheets])
    return files, np.array([rows.get(name, -1) for sheet in sheets for name in sheet.samples])


def _parsed(parses: Sequence[Parse], scratch: Scratch) -> list[Spooled]:
    spooled = parse_all(parses, scratch)
    for file in spooled:
        for member in file.members:
            log.info("%s: %s", member.name, member.summary)
        for doubt in file.doubts:
            warn(doubt)
    return spooled


def _counts(file: Location, options: ReadOptions) -> Counts:
    return read_alleles(open_text(file, options.encoding), options)


def _normals(files: list[Counts], samples: list[str], options: ReadOptions) -> dict[int, int]:
    """Only formats that hold no normal of their own come in pairs."""
    pairs: dict[int, int] = {}
    single = [at for at, one in enumerate(files) if one.is_lone or one.format == FRACTIONS]
    for format in dict.fromkeys(files[at].format for at in single):
        alike = [at for at in single if files[at].format == format]
        found = _paired([files[at] for at in alike], samples, options)
        pairs |= {alike[tumour]: alike[normal] for tumour, normal in found.items()}
    if not pairs and not any(one.can_choose for one in files):
        refuse_pair(files[0].text, options)
    return pairs


def _paired(files: list[Counts], samples: list[str], options: ReadOptions) -> dict[int, int]:
    named = [Named(one.text.name, one.text.file_name, one.samples) for one in files]
    if names_a_pair(options):
        return normal_files(named, options) if files[1:] else {}
    ours = [one.samples == samples for one in files]
    if sorted(ours) == [False, True] and files[0].is_lone:
        return {ours.index(True): ours.index(False)}
    # A normal that is one of the cohort's samples keeps its alleles for itself.
    files_of = Counter(name for one in files for name in one.samples)
    own = {name for name in samples if files_of[name] == 1}
    free = [
        at for at, one in enumerate(named) if one.role() != "normal" or not own >= {*one.samples}
    ]
    found = normal_files([named[at] for at in free], options)
    pairs = {free[tumour]: free[normal] for tumour, normal in found.items()}
    for at in set(free) - set(pairs.values()):
        if named[at].role() != "normal" or any(map(named[at].is_called, samples)):
            continue
        if files[1:]:
            remedy = "of which tumour? Name them like P1_tumor and P1_normal"
            raise files[at].text.error(None, f"by its name this is a normal's, but {remedy}")
        fault = "by its name this is a normal's; give the tumour's alleles too"
        if not is_vcf(files[at].text) and role_of(named[at].file_name) == "normal":
            raise files[at].text.error(None, fault)
        if "tumour" in map(role_of, samples) and "normal" in map(role_of, files[at].samples):
            files[at].text.doubts.add(fault)
    return pairs


def _normal_columns(table: Counts, rows: Array) -> Array:
    """For each column that is named as a normal and is no sample itself, its tumour's row."""
    whose = np.full(len(rows), -1)
    for tumour, normal in normals_by_name(table.samples).items():
        if rows[normal] < 0 and whose[normal] < 0:
            whose[normal] = rows[tumour]
    return whose


def _germline_rows(normal: Counts, tumour: Counts, rows: Array) -> Array:
    """By name, or else in order, as ASCAT pairs them."""
    if set(normal.samples) <= set(tumour.samples):
        return np.asarray(rows[[tumour.samples.index(name) for name in normal.samples]])
    if len(normal.samples) != len(tumour.samples) or set(normal.samples) & set(tumour.samples):
        message = f"its samples do not pair off with those of {tumour.text.name}; name them alike"
        raise normal.text.error(None, message)
    log.info("%s: its columns are the normals of %s, in order", normal.text.name, tumour.text.name)
    return rows


def _rows_of(files: list[Counts], samples: list[str]) -> list[Array]:
    numbers = {name: row for row, name in enumerate(samples)}
    names = [name for file in files for name in file.samples]
    if len(names) == len(samples) == 1:
        if names != samples:
            log.info("The alleles of %r are taken for those of %r", names[0], samples[0])
        return [np.zeros(1, int)]
    rows = []
    for file in files:
        # A lone sample called TUMOR, say, goes by its file's name.
        by_file = [file.text.stem, file.text.file_name.split(".")[0]] * (len(file.samples) == 1)
        spare = next((numbers[name] for name in by_file if name in numbers), -1)
        rows.append(np.array([numbers.get(name, spare) for name in file.samples]))
        if (rows[-1] < 0).all():
            raise file.text.error(
                None,
                f"it has the alleles of {some_of(file.samples)}, and the samples are "
                f"{some_of(samples)}; name them alike. If it is a normal's, say so with "
                "--normal-sample",
            )
    every = np.concatenate(rows)
    counts = np.bincount(every[every >= 0], minlength=len(samples))
    if lacking := [samples[row] for row in np.flatnonzero(counts == 0)]:
        warn(f"--alleles has nothing for {some_of(lacking)}, so they have no alleles")
    return rows


def _spooled(
    sources: tuple[Location, ...],
    options: ReadOptions,
    track: str,
    doubts: set[str],
    scratch: Scratch,
    threads: int,
) -> Spooled:
    """A file, or a tumour's against its normal's. `track` is what the fractions become."""
    counts = reduce(against, [_counts(at, options) for at in sources])
    sheet, left_out = None, 0
    for batch in map(trusted, counts.batches(threads)):
        tracks = {track if n == "baf" else n: v for n, v in batch.tracks.items()}
        tracks.pop("tumour_depth", None)
        batch = replace(batch, tracks=tracks, probe_variables={})
        left_out += batch.left_out.total()
        if len(batch.position):
            sheet = sheet or Sheet(Spool(scratch), counts.samples, batch)
            sheet.add(batch)
    if sheet is None:
        raise counts.text.error(None, "there are no sites; check the export")
    facts = f"{counts.format} of {some_of(counts.samples, 3)}, at {sheet.rows:,} sites"
    notes = (*counts.notes, *["taken for the normal's"] * (track != "baf"))
    text, summary = counts.text, "; ".join([facts, f"{left_out:,} rows left out", *notes])
    said = [f"{text.name}: {doubt}" for doubt in sorted(text.doubts | doubts)]
    member = Member(text.name, len(counts.samples), summary)
    return Spooled([member], [], [sheet], said, build_in_header(text))
