"""Which file of alignments is each tumour's matched normal."""

import warnings
from collections.abc import Sequence

from streamhaar_storage.errors import DataWarning, InputError, some_of
from streamhaar_storage.file_tasks import over_files
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.alignments.files import Alignments, surveyed
from streamhaar_storage.readers.auxiliary.sample_sheet import read_sample_sheet
from streamhaar_storage.readers.formats.alleles.pairing import Named, names_a_pair, normal_files
from streamhaar_storage.readers.htslib import check_installed


def survey(files: Sequence[Location]) -> list[Alignments]:
    for file in files:
        check_installed(file)
        if not file.details():
            raise InputError(f"{file}: no such file; check the path")
    if len(files) < 3:
        return _survey(files)
    return list(over_files(_survey, files, lambda file: [file], "Opening"))


def _survey(files: Sequence[Location]) -> list[Alignments]:
    return [surveyed(file) for file in files]


def matched_normals(
    samples: Sequence[Alignments], others: Sequence[Alignments], options: ReadOptions
) -> dict[int, int]:
    """By the sample sheet, the options or the names. The others count on from the samples."""
    named = [Named(str(one.file), one.file.name, [one.sample]) for one in (*samples, *others)]
    if not (stated := _in_the_sheet(samples, options)):
        is_wanted = len(named) > 1 and (options.sites or names_a_pair(options))
        pairs = normal_files(named, options) if is_wanted else {}
        return {tumour: normal for tumour, normal in pairs.items() if tumour < len(samples)}
    files: dict[str, set[int]] = {}
    for number, one in enumerate(named):
        for name in (one.file_name, one.file_name.rpartition(".")[0], *one.samples):
            files.setdefault(name, set()).add(number)
    pairs = {}
    for tumour, normal in stated.items():
        if len(found := files.get(normal.rpartition("/")[2], set()) - {tumour}) != 1:
            raise InputError(
                f"{options.samples}: the normal of {samples[tumour].sample!r} is {normal!r}, but "
                f"{len(found) or 'none'} of the other files are so named (they are "
                f"{some_of([one.samples[0] for one in named])}); give its file too"
            )
        pairs[tumour] = found.pop()
    return pairs


def _in_the_sheet(samples: Sequence[Alignments], options: ReadOptions) -> dict[int, str]:
    if not options.samples:
        return {}
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # a normal needs no row
        names = [one.sample for one in samples]
        sheet = read_sample_sheet(Location(options.samples), names, options.encoding)
    cells = next((cells for title, cells in sheet.items() if title.strip().lower() == "normal"), ())
    texts = (cell if isinstance(cell, str) else f"{cell:.0f}".replace("nan", "") for cell in cells)
    return {number: text for number, text in enumerate(texts) if text}


def normals_among(
    files: Sequence[Location], others: Sequence[Location], options: ReadOptions
) -> list[Location]:
    """Those that are some other file's normal, and so no samples."""
    if len(files) < 2 or not (options.samples or options.sites or names_a_pair(options)):
        return []
    normals = matched_normals(survey(files), survey(others), options).values()
    return [files[number] for number in sorted(set(normals)) if number < len(files)]
