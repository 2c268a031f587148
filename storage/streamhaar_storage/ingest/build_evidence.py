"""Collecting what an input file shows about its genome build.

A header may name the build or give chromosome lengths, and the coordinates show how far each
chromosome goes. `model.genome.inference` weighs this evidence.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from operator import attrgetter

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.staging import StagedTable
from streamhaar_storage.model.genome.builds import BUILDS, RETIRED_BUILDS, Build, find_build
from streamhaar_storage.model.genome.inference import (
    BuildEvidence,
    ChromosomeExtent,
    chromosome_extent,
)
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.readers.text.containers import open_text
from streamhaar_storage.readers.text.files import TextFile

_HEADER_PREFIXES = ("#", "@", "track")

# Only this many characters of each header line are searched.
_MAX_LINE_LENGTH = 2000

# A chromosome's name and length, as VCF, SAM and GFF3 give them.
_LENGTH_LINE = re.compile(
    r"##contig=<(?=.*\bID=([^,>]+))(?=.*\blength=([0-9]{1,12})\b)"
    r"|@SQ(?=.*\sSN:(\S+))(?=.*\sLN:([0-9]{1,12})\b)"
    r"|##sequence-region\s+(\S+)\s+1\s+([0-9]{1,12})\b"
)

# The value of a field that may name the build, such as ##reference=, #!genome-build,
# #%genome-version-ucsc= or a track line's db=.
_BUILD_LINE = re.compile(
    r"(?:#[#!% ]*(?:(?:reference|assembly|genome|build|ncbi|ucsc|version)[ _-]?)+[=:\s]"
    r"|##contig=<.*\bassembly=|@SQ.*\sAS:|track\s.*\bdb=)([^\t,>]*)",
    re.IGNORECASE,
)


def build_in_header(text: TextFile) -> Build | None:
    """Return the one current build that a file's header shows, or None.

    Chromosome lengths outrank names, which are often only the names of folders in a path.
    """
    try:
        head = text.head
    except InputError:  # The file is not text. It may be a bigWig.
        return None
    lines = [
        line.text[:_MAX_LINE_LENGTH] for line in head if line.text.startswith(_HEADER_PREFIXES)
    ]
    lengths = {}
    for line in lines:
        if match := _LENGTH_LINE.match(line):
            name, length = filter(None, match.groups())
            lengths[name] = int(length)
    if lengths:
        return build_from_lengths(lengths)
    values = " ".join(match[1] for match in map(_BUILD_LINE.match, lines) if match)
    mentioned = [build for build in (*BUILDS, *RETIRED_BUILDS) if _mentions(values, build)]
    if len(mentioned) == 1 and mentioned[0] in BUILDS:
        return mentioned[0]
    return None


def _mentions(text: str, build: Build) -> bool:
    names = "|".join([build.name, *build.aliases])
    return bool(re.search(rf"(?i)(?<![a-z0-9])({names})(?![0-9])", text))


def build_from_lengths(lengths: Mapping[str, int]) -> Build | None:
    """Return the build that has these chromosome lengths, or None.

    Only a majority of the shared chromosomes need agree, since Y is sometimes swapped for another.
    """
    given = {bare_name(name): length for name, length in lengths.items()}
    for build in BUILDS:
        agrees = [given[name] == length for name, length in build.lengths.items() if name in given]
        if 2 * sum(agrees) > len(agrees):
            return build
    return None


def _is_main_chromosome(bare: str) -> bool:
    """Return whether a bare name has one or two characters, unlike a contig or chromosome 0."""
    return 0 < len(bare) < 3


def staged_extents(
    tables: Iterable[StagedTable], cache: dict[object, ChromosomeExtent]
) -> dict[str, ChromosomeExtent]:
    """Return how far the tables' probes go on each main chromosome, by its bare name.

    Passing one `cache` to several calls spares reading the probes of one design again.
    """
    extents: dict[str, ChromosomeExtent] = {}
    for table in tables:
        for key, spelling in table.spellings.items():
            bare = bare_name(key)
            if not _is_main_chromosome(bare):
                continue
            design = table.design_key(key)
            if design not in cache:
                position, end = table.intervals(key)
                last_end = int(end[-1]) if table.has_end else None
                cache[design] = chromosome_extent(spelling, position[-2:].tolist(), last_end)
            extent = cache[design]
            extents[bare] = max(extent, extents.get(bare, extent), key=attrgetter("end"))
    return extents


def interval_extents(intervals: pd.DataFrame) -> dict[str, ChromosomeExtent]:
    """Return how far segments or regions go on each main chromosome, by its bare name.

    The table has `chrom`, and 0-based, half-open `start` and `end`.
    """
    by_end = intervals[["chrom", "start", "end"]].dropna().sort_values("end")
    last_intervals = by_end.drop_duplicates("chrom", keep="last")
    extents = {}
    for name, start, end in last_intervals.itertuples(index=False):
        bare = bare_name(name)
        if _is_main_chromosome(bare):
            extents[bare] = chromosome_extent(str(name), [int(start) + 1], int(end))
    return extents


def read_regions_with_build(location: Location, encoding: str | None) -> pd.DataFrame:
    """Read genes or other regions, and note in `attrs` what `regions_build_evidence` needs."""
    from streamhaar_storage.readers.auxiliary.regions import read_regions

    regions = read_regions(location, encoding)
    build = build_in_header(open_text(location, encoding))
    regions.attrs |= {"file": str(location), "genome": build.name if build else None}
    return regions


def regions_build_evidence(regions: pd.DataFrame) -> BuildEvidence:
    """Return the evidence from a table of regions, and from its file's header if it had one."""
    name = regions.attrs.get("file", "the regions")
    return BuildEvidence(name, interval_extents(regions), find_build(regions.attrs.get("genome")))
