"""The samples and normals that a command names, and where their ratios go."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias

import dask
import xarray as xr

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location, PathLike
from streamhaar_storage.model.cohort import Cohort, checked_cohort
from streamhaar_storage.opening import (
    files_in,
    locations_of,
    open_cohorts,
    whole_among,
    with_genome,
)
from streamhaar_storage.options import ADDITIONS, COUNTING, ReadOptions
from streamhaar_storage.readers.alignments import is_alignment
from streamhaar_storage.stores.cohorts import dataset_of
from streamhaar_storage.stores.metadata import is_store, kind_of, open_store

log = logging.getLogger("streamhaar")

NORMALISED_FROM = "normalised_from"  # an attribute that marks a normalised store
_ADDITIONS = ("reference", *ADDITIONS)  # all other options say how a file is laid out

Samples: TypeAlias = xr.Dataset | PathLike | Iterable[PathLike]


class Given:
    """Folders are listed at once, and nothing is read until it is asked for.

    With a `shared` place, files are parsed there by a cluster's workers. The counts of alignments
    are kept in `counted`.
    """

    def __init__(
        self,
        samples: Samples,
        normals: Samples | None,
        options: ReadOptions,
        skipped: Iterable[Location] = (),
        storage_options: Mapping[str, Any] | None = None,
        shared: Location | None = None,
        counted: Location | None = None,
    ) -> None:
        def named(given: Samples | None) -> list[Location]:
            is_named = given is not None and not isinstance(given, xr.Dataset)
            return locations_of(given, storage_options) if is_named else []  # type: ignore[arg-type]

        if options.reference and normals is not None:
            raise InputError(
                "--reference is one matched normal, and --normals a panel; give one of them, or "
                "give the matched normal as one more --normals"
            )
        if isinstance(normals, Iterable) and not isinstance(normals, str | xr.Dataset):
            normals = list(normals)  # it is gone through more than once
        self.is_alone = _says_none(normals)  # and so no sample is another's reference
        normals = None if self.is_alone else normals
        if isinstance(samples, xr.Dataset) and replace(options, genome=None) != ReadOptions():
            raise InputError("a Dataset is read already; give the reading options to open_cohort")
        skipped = [*skipped, *options.files().values()]
        self._given = samples, normals = samples, options.reference or normals
        self._is_matched, self._shared, self._counted = (
            options.reference is not None,
            shared,
            counted,
        )
        self.options, self.has_normals = replace(options, reference=None), normals is not None
        self.normal_files = files_in(named(normals), skipped)
        # A normal that is named may lie in the samples' folder.
        self.files = files_in(named(samples), [*skipped, *named(normals)])
        if (
            _are_reads(self.files)
            and not self.is_alone
            and (normals is None or _are_reads(self.normal_files))
        ):
            self._set_normals_apart()
        self.is_whole, self.are_normals_whole = map(_is_whole, (self.files, self.normal_files))

    def _set_normals_apart(self) -> None:
        """A tumour's matched normal among the samples' alignments joins the normals."""
        from streamhaar_storage.ingest.alignments.pairs import normals_among

        if not self._is_matched and (
            own := normals_among(self.files, self.normal_files, self.options)
        ):
            self.files = [at for at in self.files if at not in own]
            self.normal_files, self.has_normals = [*self.normal_files, *own], True

    @property
    def places(self) -> list[str]:
        files = *self.files, *self.normal_files, *self.options.files().values()
        datasets = (one.encoding for one in self._given if isinstance(one, xr.Dataset))
        return [at.place for at in files] + [one["source"] for one in datasets if "source" in one]

    @cached_property
    def are_segments(self) -> bool:
        """Another program's, which need only be called."""
        from streamhaar_storage.ingest.segment_files import holds_segments

        are_files = not (self.is_whole or self.options.format or _are_reads(self.files))
        return are_files and all(holds_segments(at, self.options.encoding) for at in self.files)

    @cached_property
    def cohort(self) -> xr.Dataset:
        if isinstance(self._given[0], xr.Dataset):
            return with_genome(self._given[0], self.options.genome, "the cohort")
        # Beside a store, the options of layout can be meant only for the normals' files.
        is_split = self.is_whole and not self.are_normals_whole
        options = self.options
        if is_split:
            options = replace(self._only(additions=True), sites=options.sites)
        matched: Sequence[Location] = ()
        if not _are_reads(self.files):
            options = (
                _without_counting(options, "sites") if _are_reads(self.normal_files) else options
            )
        elif _are_reads(self.normal_files):
            matched = self.normal_files
        elif self.has_normals:
            options = _binned_as(self.normals, options)
        cohort = self._read(self.files, options, matched)
        if self._is_matched and "depth" not in cohort:
            raise InputError(
                f"{self.files[0]} holds ratios, and --reference is for read depth; leave it "
                "out, or add --scale depth"
            )
        return cohort

    @cached_property
    def normals(self) -> xr.Dataset | Location | Literal["none"] | None:
        """A cohort, or the place of a saved panel, which `normaliser` reads for itself."""
        if self.is_alone:
            return "none"
        if not (files := self.normal_files):
            return self._given[1] if isinstance(self._given[1], xr.Dataset) else None
        log.info("Opening the matched normal" if self._is_matched else "Opening the normals")
        if panel := next((at for at in files if is_store(at) and kind_of(at) == "panel"), None):
            if len(files) > 1:
                raise InputError(
                    f"{panel} is a saved panel, and cannot be added to; give it alone, or give the "
                    "normals that it was made from along with the new ones"
                )
            return panel
        layout = ReadOptions() if self.are_normals_whole else self._only(additions=False)
        if _are_reads(files):
            fasta = (
                self.options.fasta
                if any(at.name.lower().endswith(".cram") for at in files)
                else None
            )
            layout = _binned_as(self.cohort, replace(layout, sites=None, fasta=fasta))
        elif _are_reads(self.files):
            layout = _without_counting(layout)
        return self._read(files, layout)

    def why_normalise(self, cohort: xr.Dataset) -> str | None:
        if "depth" in cohort:
            return "the input is read depth"
        if self.has_normals:
            return "there are normals"
        return "GC is given" if self.options.gc or self.options.fasta else None

    def check_not_normalised(self) -> None:
        if self.files and self.is_whole and NORMALISED_FROM in self.cohort.attrs:
            raise InputError(
                f"{self.files[0]} is normalised already; give what it was made from, or give it "
                "to `run` or `segment` with no normals or GC"
            )

    def _read(
        self, files: Sequence[Location], options: ReadOptions, matched: Sequence[Location] = ()
    ) -> xr.Dataset:
        from streamhaar_storage.ingest.files import Counting

        counting = Counting(self._counted, matched, self._is_matched)
        # Unless it is shared, what is read is parked on this machine, out of a cluster's reach.
        with dask.config.set({} if self._shared else {"scheduler": "threads"}):
            return open_cohorts(files, options, "refused", True, self._shared, counting)[0]

    def _only(self, additions: bool) -> ReadOptions:
        given = asdict(self.options)
        return ReadOptions(**{n: given[n] for n in given if (n in _ADDITIONS) == additions})


def _says_none(normals: Samples | None) -> bool:
    """Only the bare word does: a `Path`, or `./none`, is a file."""
    words = normals if isinstance(normals, list) else [normals]
    if not any(isinstance(word, str) and word == "none" for word in words):
        return False
    if Path("none").exists():
        raise InputError(
            "--normals none means no reference, but a file or folder here is named none too; write "
            "./none to use it as the normals, or rename it"
        )
    if len(words) > 1:
        raise InputError("--normals none means no reference; give it alone, or leave it out")
    return True


def _is_whole(files: Sequence[Location]) -> bool:
    return not files or whole_among(files) is not None


def _are_reads(files: Sequence[Location]) -> bool:
    return bool(files) and all(map(is_alignment, files))


def _without_counting(options: ReadOptions, *kept: str) -> ReadOptions:
    return replace(options, **dict.fromkeys(name for name in COUNTING if name not in kept))  # type: ignore[arg-type]


def _binned_as(other: object, options: ReadOptions) -> ReadOptions:
    """Samples and normals are counted in the same bins."""
    from streamhaar_storage.ingest.alignments.bins import width_in

    if options.bins is not None:
        return options
    dataset = dataset_of(open_store(other, "panel")) if isinstance(other, Location) else other
    return replace(options, bins=width_in(dataset, bool(options.targets)))


def as_cohort(dataset: xr.Dataset) -> Cohort:
    has_only_depth = "depth" in dataset and "log2" not in dataset
    return checked_cohort(dataset, "depth" if has_only_depth else "log2")
