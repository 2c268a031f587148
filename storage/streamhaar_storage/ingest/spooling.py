"""Reading one file onto scratch."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from streamhaar_storage.errors import format_names
from streamhaar_storage.fs.location import Input
from streamhaar_storage.ingest.genomes import build_in_header
from streamhaar_storage.ingest.namesakes import check_namesakes
from streamhaar_storage.ingest.partners import join_target_and_antitarget
from streamhaar_storage.ingest.plausibility import scale_of
from streamhaar_storage.ingest.scratch.designs import groups
from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.model.genome import Build
from streamhaar_storage.model.tracks import ALLELE_TRACKS, AUXILIARY_TRACKS, TRACKS
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.formats import read_file
from streamhaar_storage.readers.formats.alleles.as_input import counts_as_input
from streamhaar_storage.readers.formats.alleles.counts import (
    concatenate_counts,
    with_matched_normal,
)
from streamhaar_storage.readers.formats.alleles.detect import read_allele_counts
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.containers import FrameText, open_text
from streamhaar_storage.readers.text.files import TextFile


class Member(NamedTuple):
    name: str
    samples: int
    summary: str  # what was understood
    is_centred: bool = False  # on the median of this file alone
    first_chromosome: str = ""


@dataclass(frozen=True)
class Spooled:
    """A file, or several that differ only in their samples."""

    members: list[Member]
    places: list[str]  # none for a table in memory
    sheets: list[Sheet]
    doubts: list[str]
    build: Build | None = None  # that its header names

    @property
    def name(self) -> str:
        return self.members[0].name


def spool_files(
    files: Sequence[tuple[Input, "Input | None"]],
    options: ReadOptions,
    scratch: Scratch,
    threads: int,
) -> Spooled:
    """A file and any partner. There are several for allele counts with a file a chromosome."""
    opened = [[open_text(at, options.encoding) for at in pair if at is not None] for pair in files]
    texts = opened[0]
    if len(opened) == len(texts) == 1:
        reading = read_file(texts[0], options)
    elif all(
        map(all, counts := [[read_allele_counts(one, options) for one in pair] for pair in opened])
    ):
        parts = [reduce(with_matched_normal, filter(None, pair)) for pair in counts]
        reading = counts_as_input(concatenate_counts(parts), options)
    else:
        readings = [read_file(one, options) for one in texts]
        for one, read in zip(texts, readings, strict=True):
            if read.scale != "depth" or len(read.samples) != 1:
                raise one.error(None, "this is not one sample's coverage; rename the file")
        reading = join_target_and_antitarget(*readings)
    return spool_reading(
        reading, [one for pair in opened for one in pair], options, scratch, threads
    )


def spool_reading(
    reading: Reading, texts: list[TextFile], options: ReadOptions, scratch: Scratch, threads: int
) -> Spooled:
    """The first of the `texts` is named in errors."""
    text, spool = texts[0], Spool(scratch)
    if len(set(reading.samples)) < len(reading.samples):
        repeated = [name for name, count in Counter(reading.samples).items() if count > 1]
        line = (reading.first_row or 2) - 1
        raise text.error(
            line, f"the sample names {format_names(repeated)} are repeated; rename them"
        )
    sheets: dict[str | None, Sheet] = {}
    left_out: Counter[str] = Counter()
    for batch in reading.batches(threads):
        left_out += batch.left_out
        if batch.sample:
            for code, rows in groups(batch.sample.codes):
                if (name := batch.sample.names[code]) not in sheets:
                    sheets[name] = Sheet(spool, [name], batch)
                sheets[name].add(batch.take(rows))
        elif len(batch.position):
            if not sheets:
                sheets[None] = Sheet(spool, reading.samples, batch)
            sheets[None].add(batch)
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    if not any(sheet.signs.finite.any() for sheet in sheets.values()):
        no_rows = f"rows left out: {reasons}" if reasons else "there are no rows"
        cause = "every value is missing" if sheets else no_rows
        message = f"no usable probe from here on ({cause}); check the export"
        raise text.error(reading.first_row, message)
    if reading.maybe_samples and not all(sheet.rises() for sheet in sheets.values()):
        text.doubts.add(
            f"its positions fall or repeat; if {reading.maybe_samples!r} names samples, say "
            "so with --sample-column"
        )
    check_namesakes(text, reading, list(sheets.values()))
    scale = scale_of(text, reading, options, list(sheets.values()))
    for sheet in sheets.values():
        sheet.scale = scale
        text.doubts.update(sheet.drop_false_fractions())
    doubts = [f"{one.name}: {doubt}" for one in texts for doubt in sorted(one.doubts)]
    places = [one.location.place for one in texts if not isinstance(one, FrameText)]
    summary = _summary(reading, list(sheets.values()), reasons)
    samples = sum(len(sheet.samples) for sheet in sheets.values())
    first = next(key for sheet in sheets.values() for key in sheet.pieces)
    member = Member(text.name, samples, summary, reading.is_centred, first)
    return Spooled([member], places, list(sheets.values()), doubts, build_in_header(text))


def _summary(reading: Reading, sheets: list[Sheet], reasons: str) -> str:
    samples = [name for sheet in sheets for name in sheet.samples]
    sides = [
        TRACKS[track].called
        for track in (*AUXILIARY_TRACKS, *ALLELE_TRACKS[:2])
        if track in sheets[0].tracks
    ]
    facts = [
        reading.format,
        f"{len(samples):,} sample{'s' * (len(samples) > 1)} ({format_names(samples, 3)})",
        f"{max(sheet.rows for sheet in sheets):,} probes",
        f"{sheets[0].scale} scale",
        *([f"with {' and '.join(sides)}"] if sides else []),
    ]
    return "; ".join([", ".join(facts), f"rows left out: {reasons or 'none'}", *reading.notes])
