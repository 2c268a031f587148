"""What a file tells of its genome, in its header and by its positions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.model.genome.agreeing import Witness
from streamhaar_storage.model.genome.builds import BUILDS, RETIRED, Build, build_named
from streamhaar_storage.model.genome.fitting import Reach, reach_of
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.readers.text.containers import open_text
from streamhaar_storage.readers.text.files import TextFile

_HEADER_MARKS = ("#", "@", "track")
_LONGEST = 2000  # letters of a line that are looked at
# VCF's, SAM's and GFF3's ways to give a chromosome's length.
_LENGTH = re.compile(
    r"##contig=<(?=.*\bID=([^,>]+))(?=.*\blength=([0-9]{1,12})\b)"
    r"|@SQ(?=.*\sSN:(\S+))(?=.*\sLN:([0-9]{1,12})\b)"
    r"|##sequence-region\s+(\S+)\s+1\s+([0-9]{1,12})\b"
)
# Such as ##reference=, #!genome-build, #%genome-version-ucsc=, and a track line's db=.
_NAMING = re.compile(
    r"(?:#[#!% ]*(?:(?:reference|assembly|genome|build|ncbi|ucsc|version)[ _-]?)+[=:\s]"
    r"|##contig=<.*\bassembly=|@SQ.*\sAS:|track\s.*\bdb=)([^\t,>]*)",
    re.IGNORECASE,
)


def build_in_header(text: TextFile) -> Build | None:
    """Lengths outrank names, which are often only those of folders."""
    try:
        lines = [one.text[:_LONGEST] for one in text.head if one.text.startswith(_HEADER_MARKS)]
    except InputError:  # no text, such as a bigWig
        return None
    pairs = (filter(None, found.groups()) for found in map(_LENGTH.match, lines) if found)
    if lengths := {name: int(length) for name, length in pairs}:
        return build_of_lengths(lengths)
    words = " ".join(found[1] for found in map(_NAMING.match, lines) if found)
    named = [
        build
        for build in (*BUILDS, *RETIRED)
        if re.search(
            rf"(?i)(?<![a-z0-9])({'|'.join([build.name, *build.aliases])})(?![0-9])", words
        )
    ]
    return named[0] if len(named) == 1 and named[0] in BUILDS else None


def build_of_lengths(lengths: Mapping[str, int]) -> Build | None:
    """Most of those that it has must agree; a Y is sometimes swapped for another."""
    bare = {bare_name(name): length for name, length in lengths.items()}
    for build in BUILDS:
        agree = [bare[name] == length for name, length in build.lengths.items() if name in bare]
        if 2 * sum(agree) > len(agree):
            return build
    return None


def sheet_reaches(sheets: Iterable[Sheet], seen: dict[object, Reach]) -> dict[str, Reach]:
    """`seen` spares reading the probes of one design again."""
    reaches: dict[str, Reach] = {}
    for sheet in sheets:
        for key, spelling in sheet.spellings.items():
            if 0 < len(bare := bare_name(key)) < 3:
                if (design := sheet.design(key)) not in seen:
                    position, end = sheet.places(key)[0]
                    last_end = int(end[-1]) if sheet.has_end else None
                    seen[design] = reach_of(spelling, position[-2:].tolist(), last_end)
                reaches[bare] = max(seen[design], reaches.get(bare, seen[design]), key=_end)
    return reaches


def _end(reach: Reach) -> int:
    return reach.end


def table_reaches(table: pd.DataFrame) -> dict[str, Reach]:
    """Of segments or regions: `chrom`, and `start` and `end` from 0."""
    lasts = table[["chrom", "start", "end"]].dropna().sort_values("end")
    lasts = lasts.drop_duplicates("chrom", keep="last").itertuples(index=False)
    return {
        bare: reach_of(str(name), [int(start) + 1], int(end))
        for name, start, end in lasts
        if 0 < len(bare := bare_name(name)) < 3
    }


def regions_from(location: Location, encoding: str | None) -> pd.DataFrame:
    """Genes or other regions, which remember their file's name and header for `regions_witness`."""
    from streamhaar_storage.readers.auxiliary.regions import read_regions

    regions, said = read_regions(location, encoding), build_in_header(open_text(location, encoding))
    regions.attrs |= {"file": str(location), "genome": said and said.name}
    return regions


def regions_witness(regions: pd.DataFrame) -> Witness:
    name, said = regions.attrs.get("file", "the regions"), regions.attrs.get("genome")
    return Witness(name, table_reaches(regions), build_named(said))
