"""What is counted: the chromosomes, targets and sites, and that they fit each file's genome."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamhaar_storage.errors import InputError, some_of, warn
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.additions.fasta import opened_genome
from streamhaar_storage.ingest.genomes import (
    build_in_header,
    build_of_lengths,
    regions_from,
    regions_witness,
)
from streamhaar_storage.ingest.scratch.folder import Scratch
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome.agreeing import Witness, disagreement
from streamhaar_storage.model.genome.fitting import Reach
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.alignments.files import Alignments, Fasta
from streamhaar_storage.readers.alignments.pileup import Sites
from streamhaar_storage.readers.auxiliary.sites import read_sites
from streamhaar_storage.readers.text.containers import open_text

CELL = 1000  # bases. Reads are counted in these, so that the bins can be chosen afterwards.
_STEP = 1 << 24  # bases of a genome that are held at a time


class Targets(NamedTuple):
    """Of one chromosome, by start."""

    start: Array
    end: Array
    genes: Array


class Design(NamedTuple):
    """Chromosomes go by their bare names."""

    cell: int
    targets: dict[str, Targets]
    sites: dict[str, Sites]
    fasta: Fasta | None  # for CRAM

    def keys(self) -> tuple[str, str]:
        """Of all that depth rests on, and alleles."""
        spans = {name: own[:2] for name, own in self.targets.items()}
        sites = {name: (own.places, own.alleles.ravel()) for name, own in self.sites.items()}
        return digest(self.cell, spans), digest(sites)


def design_of(files: Sequence[Alignments], options: ReadOptions) -> tuple[Design, list[Alignments]]:
    """And the files, with only the chromosomes that are counted."""
    genomes = {tuple(one.lengths.items()): one for one in reversed(files)}.values()
    targets = _targets(Location(options.targets), options, [*genomes]) if options.targets else {}
    sites = _sites(Location(options.sites), options, [*genomes]) if options.sites else {}
    is_even = not options.bins or targets or options.bins % CELL == 0
    counted = [one._replace(lengths=_counted(one, targets), checksums={}) for one in files]
    crams = {tuple(one.checksums.items()): one for one in files if one.format == "CRAM"}
    fasta = _fasta(options, list(crams.values())) if crams else None
    return Design(CELL if is_even else options.bins or CELL, targets, sites, fasta), counted


def _counted(file: Alignments, targets: Mapping[str, Targets]) -> dict[str, int]:
    """Of a known build, neither the mitochondrion nor the thousands of decoys and patches."""
    if (build := build_of_lengths(file.lengths)) is None:
        return file.lengths
    wanted = {*build.lengths, *targets}
    return {name: length for name, length in file.lengths.items() if bare_name(name) in wanted}


def _targets(file: Location, options: ReadOptions, genomes: list[Alignments]) -> dict[str, Targets]:
    table = regions_from(file, options.encoding)
    said = regions_witness(table)
    table = table.query("end > start").drop_duplicates(["chrom", "start", "end"])
    names = table["name"] if "name" in table else table["chrom"].str[:0]
    table = table.assign(name=names.mask(names.str.fullmatch(r".+:\d+-\d+"), ""))
    table = table.sort_values(["start", "end"])
    targets = {
        str(name): Targets(
            own["start"].to_numpy(), own["end"].to_numpy(), own["name"].to_numpy(object)
        )
        for name, own in table.groupby(table["chrom"].map(bare_name))
    }
    # Padding may hang over an end, so only the starts must lie within.
    _check_fit(said, {name: own.start for name, own in targets.items()}, genomes, "targets")
    return targets


def _sites(file: Location, options: ReadOptions, genomes: list[Alignments]) -> dict[str, Sites]:
    text = open_text(file, options.encoding)
    sites = {bare_name(name): own for name, own in read_sites(text).items()}
    lasts = {name: int(own.places[-1]) + 1 for name, own in sites.items() if len(name) < 3}
    reaches = {name: Reach(name, last, last) for name, last in lasts.items()}
    said = Witness(str(file), reaches, build_in_header(text))
    _check_fit(said, {name: own.places for name, own in sites.items()}, genomes, "sites")
    return sites


def _check_fit(
    said: Witness, starts: Mapping[str, Array], genomes: list[Alignments], what: str
) -> None:
    for one in genomes:
        lengths = {bare_name(name): length for name, length in one.lengths.items()}
        ours = Witness(str(one.file), {}, build_of_lengths(one.lengths))
        beyond = [name for name in starts if starts[name][-1] >= lengths.get(name, np.inf)]
        lacking = [name for name in starts if name not in lengths]
        if len(lacking) == len(starts):
            fault = f"{one.file} has none of its chromosomes, such as {some_of(lacking, 3)}"
        elif beyond:
            fault = f"it goes beyond the end of chromosome {some_of(beyond, 3)} in {one.file}"
        else:
            fault = disagreement(ours, Witness(said.name, {}, said.build)) or ""
        if fault:
            raise InputError(f"{said.name}: {fault}; give {what} of the reads' own genome build")
        if lacking:
            warn(f"{one.file} has no chromosome {some_of(lacking)}, so those {what} are left out")


def _fasta(options: ReadOptions, crams: list[Alignments]) -> Fasta:
    """htslib looks elsewhere only for a chromosome that the genome lacks, so it may lack none."""
    if not options.fasta:
        raise InputError(
            f"{crams[0].file} is CRAM; give the genome that it was made with as --fasta"
        )
    file, scratch = Location(options.fasta), Scratch()
    with opened_genome(file, scratch) as genome:
        lengths = {name: len(genome[name]) for name in genome.keys()}  # noqa: SIM118
        for one in crams:
            fault = None
            if others := [name for name in one.lengths if lengths.get(name) != one.lengths[name]]:
                fault = f"it lacks {some_of(others, 3)}, or has another length there"
            elif known := [name for name in _counted(one, {}) if name in one.checksums]:
                # One is enough here, since htslib checks each stretch whose bases it decodes.
                name = min(known, key=lambda name: (bare_name(name) in ("Y", "M"), lengths[name]))
                found = hashlib.md5(usedforsecurity=False)
                for first in range(0, lengths[name], _STEP):
                    found.update(genome[name][first : first + _STEP].upper().encode())
                if found.hexdigest() != one.checksums[name].lower():
                    fault = f"its {name} has other bases"
            if fault:
                raise InputError(f"{file} is not the genome of {one.file}: {fault}; give that one")
    indexes = {path.suffix[1:]: path.read_bytes() for path in scratch.folder.glob("genome.*")}
    return Fasta(file, indexes)
