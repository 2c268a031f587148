"""Files in, cohort out."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from streamhaar_storage.deferred import xr
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.ingest.chromosome_files import (
    centred_together,
    check_names,
    members_of,
    name_alike,
    sample_rows,
)
from streamhaar_storage.ingest.genomes import sheet_reaches
from streamhaar_storage.ingest.lining_up import (
    ForeignProbesError,
    line_up,
    platforms,
    shared_fraction,
)
from streamhaar_storage.ingest.matrices import annotations_of, has_matrices, matrix_parses
from streamhaar_storage.ingest.parsing import Parse, parse_all
from streamhaar_storage.ingest.partners import group_with_partners
from streamhaar_storage.ingest.ratios import Ratios, reference_depth
from streamhaar_storage.ingest.scratch.folder import Scratch
from streamhaar_storage.ingest.scratch.sharing import lent
from streamhaar_storage.ingest.spooling import Spooled, spool_files
from streamhaar_storage.ingest.tracks import SpooledTrack, SpooledVariable
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.cohort import Cohort, cohort_from_arrays
from streamhaar_storage.model.genome import bare_names, chromosome_key
from streamhaar_storage.model.genome.agreeing import Witness, agreed_build
from streamhaar_storage.model.genome.builds import GENOME
from streamhaar_storage.model.genome.fitting import Reach
from streamhaar_storage.model.genome.spellings import respellings
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.tracks import PROBE_VARIABLES, TRACKS
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.alignments import alignment_inputs
from streamhaar_storage.readers.formats.uk_biobank import FamFile

log = logging.getLogger("streamhaar")

_MOST_SUMMARIES = 20
SMALL = 1 << 25  # values
_RENAME = "rename one (an unnamed sample takes its file's name)"


class Counting(NamedTuple):
    """What alignments need besides the options."""

    kept: Location | None = None  # where counts outlast this command; any workers can see it
    normals: Sequence[Location] = ()  # no samples, but some tumours' matched normals
    is_matched: bool = False  # the one normal is every tumour's


class Files:
    """Read, checked and parked on scratch. Nothing has been written anywhere else yet.

    With a `shared` place, a cluster's workers parse the files, and can read what comes of them.
    With `raw_depth`, files of depth give no plain ratios, since normalising will replace them.
    """

    def __init__(
        self,
        locations: Sequence[Input],
        options: ReadOptions,
        raw_depth: bool = False,
        shared: Location | None = None,
        counting: Counting | None = None,
    ) -> None:
        self.options, self.scratch = options, Scratch(shared)
        self.alleles: list[Parse] = []  # that were counted at --sites
        self.fams: list[FamFile] = []
        reference = None
        if alignments := alignment_inputs(locations, options):
            reference = self._read_alignments(alignments, counting or Counting())
        elif has_matrices(locations):
            parses, self.fams = matrix_parses(locations, options)
            self._read(parses)
        else:
            self._read_texts(group_with_partners(locations, options))
        self.reference = self._read_reference(reference)
        are_depth = all(file.sheets[0].scale == "depth" for file in self.files)
        self.makes_ratios = not (raw_depth and are_depth and self.reference is None)
        self._report()
        self.genome = self._settle_genome()

    def _read(self, parses: Sequence[Parse], remedy: str = _RENAME) -> None:
        self.files = parse_all(parses, self.scratch)
        name_alike([sheet for file in self.files for sheet in file.sheets])
        check_names(self.files, remedy)

    def _read_texts(self, pairs: Sequence[tuple[Input, Input | None]]) -> None:
        def parse(some: Sequence[tuple[Input, Input | None]]) -> Parse:
            sources = tuple(at for pair in some for at in pair if at is not None)
            return Parse(sources, partial(spool_files, some, self.options))

        self._read([parse([pair]) for pair in pairs])
        if len(groups := centred_together(self.files)) < len(pairs):
            names = [own for _, own in members_of(self.files)]
            self.files = parse_all([parse([pairs[n] for n in own]) for own in groups], self.scratch)
            plain = (name for own in groups for name in names[own[0]])
            for sheet in (sheet for file in self.files for sheet in file.sheets):
                sheet.samples = list(islice(plain, len(sheet.samples)))

    def _read_alignments(self, files: list[Location], counting: Counting) -> Parse | None:
        """Returns the reference's depth, if there is one."""
        from streamhaar_storage.ingest.alignments.staging import count_files

        kept, normals, is_matched = counting
        counted = count_files(files, normals, is_matched, self.options, kept, self.scratch)
        self.options, self.alleles = replace(self.options, bins=counted.width), counted.alleles
        self._read(
            counted.depths, "merge one sample's files with samtools, or correct SM in the header"
        )
        return counted.reference

    def platforms(self) -> list[list[Spooled]]:
        return platforms(self.files)

    def of_one_platform(self) -> list[Spooled]:
        if len(groups := self.platforms()) > 1:
            raise InputError(
                f"{groups[0][0].name} and {groups[1][0].name} share under half of their "
                "probes, so they are from different platforms or genome builds; import each "
                "platform into its own cohort, or give the files straight to `streamhaar segment`"
            )
        return self.files

    def dataset(
        self, files: list[Spooled], onto: Probes | None = None, load: bool = False
    ) -> xr.Dataset:
        """With `load`, a small cohort is held in memory, where any cluster's workers can get it."""
        samples, tracks, vectors = self._arrays(files, onto)
        small = load and not self.scratch.shared and len(samples) * len(vectors["chrom"]) <= SMALL

        def held(array: LazyArray) -> object:
            return array[:] if small else array.to_dask()

        dataset = xr.Dataset(
            {name: (("sample", "probe"), held(track)) for name, track in tracks.items()},
            {"sample": samples} | {n: ("probe", held(v)) for n, v in vectors.items()},
        )
        dataset = dataset.assign(
            {n: ("sample", v) for n, v in annotations_of(self.fams, samples).items()}
        )
        dataset.attrs |= {GENOME: self.genome} if self.genome else {}
        dataset.encoding["files"] = [place for file in files for place in file.places]
        dataset.encoding["read_options"] = self.options.to_json()
        return dataset

    def cohort(self, files: list[Spooled], load: bool) -> Cohort:
        """Without loading xarray."""
        places = tuple(place for file in files for place in file.places)
        return cohort_from_arrays(
            *self._arrays(files), places, self.options.to_json(), load, self.genome
        )

    def _arrays(
        self, files: list[Spooled], onto: Probes | None = None
    ) -> tuple[Array, dict[str, LazyArray], dict[str, LazyArray]]:
        """The samples' names, the tracks, and the vectors over the probes."""
        sheets = [sheet for file in files for sheet in file.sheets]
        samples, rows = sample_rows(sheets)
        if onto and self.reference:
            self.reference.sheets[0].respell_as(onto)
        try:
            lineup = line_up(sheets, self.scratch, onto)
        except ForeignProbesError as error:
            file = next(file for file in files if error.sheet in file.sheets)
            raise InputError(
                f"{file.name} has a probe at {error.sheet.spellings[error.chromosome]}:"
                f"{error.position} that the cohort lacks; import all the files together, or "
                "into a cohort of their own"
            ) from None
        present = [name for name in TRACKS if any(name in sheet.tracks for sheet in sheets)]
        if "depth" in present and not self._keeps_depth(files):
            present.remove("depth")
        track = partial(SpooledTrack, sheets=sheets, lineup=lineup, rows=rows, height=len(samples))
        tracks: dict[str, LazyArray] = {name: track(name) for name in present}
        if self.makes_ratios:
            tracks["log2"] = self._ratios(track("log2"))
        else:
            del tracks["log2"]
        probes = lineup.probes
        vectors = probes.vectors(1 << 20) | {
            name: SpooledVariable(name, sheets, lineup)
            for name in PROBE_VARIABLES
            if any(name in sheet.probe_variables for sheet in sheets)
        }
        return samples, {name: lent(one, self.scratch) for name, one in tracks.items()}, vectors

    def _keeps_depth(self, files: list[Spooled]) -> bool:
        """Whatever has depth gets normalised, which must not replace real ratios."""
        if ratios := [file.name for file in files if file.sheets[0].scale != "depth"]:
            warn(
                f"{ratios[0]} holds ratios and other files hold depth, so the depth is not kept "
                "and cannot be normalised; read the two kinds apart"
            )
        return not ratios and self.reference is None

    def _ratios(self, logs: SpooledTrack) -> Ratios:
        normal = self.reference
        depth = reference_depth(normal.sheets[0], logs.lineup, self.scratch) if normal else None
        counts = (ratios := Ratios(logs, depth)).counts
        if counts["dropouts"]:
            log.info(
                "%s lone empty bins are taken for dropouts, and left out", f"{counts['dropouts']:,}"
            )
        if normal and counts["unreferenced"]:
            warn(
                f"{counts['unreferenced']:,} rows go unused, since {normal.name} has no reads there"
            )
        if counts["floored"]:
            floored = f"{counts['floored']:,} empty bins lie in runs, and are taken for deletions"
            if normal is None and any(sheet.scale == "depth" for sheet in logs.sheets):
                warn(f"{floored}; give a --reference to tell those from gaps in the assembly")
            else:
                log.info(floored)
        return ratios

    def _read_reference(self, counted: Parse | None) -> Spooled | None:
        if self.options.reference is None:
            return None
        if counted:
            reference = counted.spool(self.scratch, 1)
        else:
            normal, options = Location(self.options.reference), replace(self.options, scale="depth")
            reference = spool_files([(normal, None)], options, self.scratch, 1)
        if sum(len(sheet.samples) for sheet in reference.sheets) > 1:
            raise InputError(f"{reference.name} has several samples; give one as the reference")
        for file in self.files:
            if file.sheets[0].scale != "depth":
                raise InputError(
                    f"{file.name} holds ratios, and --reference is for read depth; leave it "
                    "out, or add --scale depth"
                )
            if shared_fraction(file.sheets[0], reference.sheets[0]) < 0.5:
                raise InputError(
                    f"{file.name} and the reference {reference.name} have different bins; "
                    "count both over the same ones"
                )
        return reference

    def _settle_genome(self) -> str | None:
        """Also makes one chromosome of 23 and X, where the files have both."""
        files = [*self.files, *filter(None, [self.reference])]
        sheets = [sheet for file in files for sheet in file.sheets]
        seen: dict[object, Reach] = {}
        reaches = sheet_reaches(sheets, seen)
        renamed = respellings(
            reaches,
            self.options.genome or next((file.build.name for file in files if file.build), None),
            lambda *both: any({*both} <= {*bare_names(sheet.pieces)} for sheet in sheets),
        )
        spellings = {chromosome_key(old): new for old, new in renamed.items()}
        for sheet in sheets:
            sheet.respell(spellings)
        witnesses = [Witness(f.name, sheet_reaches(f.sheets, seen), f.build) for f in files]
        return agreed_build(witnesses, self.options.genome)

    def _report(self) -> None:
        members = [member for file in self.files for member in file.members]
        for member in members[:_MOST_SUMMARIES]:
            log.info("%s: %s", member.name, member.summary)
        if len(members) > _MOST_SUMMARIES:
            log.info("... and %d more files", len(members) - _MOST_SUMMARIES)
        if self.reference:
            log.info("depth is taken against %s, and centred on its median", self.reference.name)
        doubts = [doubt for file in self.files for doubt in file.doubts]
        has_depth = any(file.sheets[0].scale == "depth" for file in self.files)
        if has_depth and self.makes_ratios and not self.reference:
            doubts.append(
                "there is no --reference, so depth is taken against each sample's own median"
            )
        for doubt in doubts:
            warn(doubt)
