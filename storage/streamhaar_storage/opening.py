"""Opening whatever the user points at, and importing files into a store."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from streamhaar_storage.deferred import is_instance, xr
from streamhaar_storage.errors import InputError, format_names, warn
from streamhaar_storage.fs.location import Input, Location, PathLike
from streamhaar_storage.fs.object_store import map_in_threads
from streamhaar_storage.fs.zipped import STORE_MARKER_FILES
from streamhaar_storage.model.cohort import Cohort, check_cohort, unchecked_probes, wrong_type_error
from streamhaar_storage.model.genome.agreeing import agreed_build, check_same_build
from streamhaar_storage.model.genome.builds import GENOME
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.options import ADDITIONS, COVARIATES, FILE_OPTIONS, PAIR, ReadOptions
from streamhaar_storage.readers.alignments import is_alignment
from streamhaar_storage.stores.locking import (
    COUNTS_FOLDER,
    STAGING_FOLDER,
    check_not_input,
    check_replaceable,
    sole_writer,
)
from streamhaar_storage.stores.metadata import OWN_FOLDER, is_store, open_store, read_marker
from streamhaar_storage.stores.netcdf import is_netcdf

if TYPE_CHECKING:
    from streamhaar_storage.ingest.files import Counting, Files

log = logging.getLogger("streamhaar")

_SMALL_FILE = 16 << 20  # bytes
_WHOLES = (".zip", ".nc", ".nc4", ".cdf", ".h5")
_NO_DATA = (".tbi", ".csi", ".gzi", ".bai", ".crai", ".fai", ".md5", ".png", ".pdf")
_MOSDEPTH = r"mosdepth\.[a-z.]+\.txt|(quantized|thresholds)\.bed(\.gz)?(\.csi)?|per-base\.d4"
# What programs write beside their data: each with the endings of the files that it yields to.
_BY_PRODUCTS = {
    re.compile(rf"(.+)\.({_MOSDEPTH}|(regions|per-base)\.bed\.gz\.csi)"): (
        ".regions.bed",
        ".per-base.bed",
    ),
    re.compile(r"(.+?)(\.bam|\.cram|\.bcf)?\.(bai|crai|csi)"): (".bam", ".cram", ".bcf"),
    re.compile(r"(.+)\.per-base\.bed(\.gz)?"): (".regions.bed",),
    re.compile(r"(.+)\.amber\.(?!baf\.tsv(\.gz)?$).+"): (".amber.baf.tsv",),
}


def locations_of(
    given: PathLike | Iterable[PathLike], storage_options: Mapping[str, Any] | None = None
) -> list[Location]:
    if is_instance(given, "xarray.Dataset", "xarray.DataArray", "pandas.DataFrame"):
        raise wrong_type_error(given, "a path, or several")
    paths = [given] if isinstance(given, str | os.PathLike) else list(given)
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise wrong_type_error(given, "a path, or several")
    if not paths:
        raise InputError("no input was given; name a cohort store or some files")
    return [Location(path, storage_options) for path in paths]


def files_in(given: Sequence[Location], skipped: Iterable[Location]) -> list[Location]:
    """Each folder gives way to the files directly in it, but for hidden ones, indexes and plots."""
    found, places = [], {location.place for location in skipped}
    unknown = [at for at in given if not (at.listed or at.is_local)]
    looked_up = dict(zip(unknown, map_in_threads(Location.looked_up, unknown), strict=True))
    for location in (looked_up.get(at, at) for at in given):
        is_open = not location.name.endswith(".zarr") and location.is_folder()
        entries = location.entries() if is_open else []
        # A damaged store is no folder of samples.
        if not is_open or any(at.name in (*STORE_MARKER_FILES, OWN_FOLDER) for at in entries):
            found.append(location)
            continue
        inside = [at for at in entries if not at.name.startswith(".")]
        inside = [at for at in inside if at.place not in places and not at.name.endswith(_NO_DATA)]
        if folders := [at.name for at in inside if at.is_folder()]:
            log.info("%s: not looking into %s", location, format_names(folders))
        if not (files := [at for at in inside if at.name not in folders]):
            raise InputError(f"{location} has no files in it; name the files, or one store")
        found += files
    return _without_by_products(found)


def _without_by_products(files: list[Location]) -> list[Location]:
    names = {at.name.removesuffix(".gz") for at in files}
    spare = {
        at.name
        for at in files
        for pattern, endings in _BY_PRODUCTS.items()
        if (match := pattern.fullmatch(at.name)) and any(match[1] + end in names for end in endings)
    }
    if spare:
        log.info("Passing over %s", format_names(sorted(spare), 3))
    return [at for at in files if at.name not in spare]


def is_whole(location: Location) -> bool:
    """Whether it needs no importing: a Zarr store or a netCDF file."""
    return is_store(location) or is_netcdf(location)


def whole_among(files: Sequence[Location]) -> Location | None:
    """Thousands of files are not each opened for this. The readers refuse one that is misnamed."""
    likely = (at for at in files if len(files) < 3 or not at.listed or at.name.endswith(_WHOLES))
    return next((at for at in likely if is_whole(at) or (at.is_local and at.is_folder())), None)


def open_cohorts(
    locations: Sequence[Input],
    options: ReadOptions,
    mixing: str,
    raw_depth: bool = False,
    shared: Location | None = None,
    counting: Counting | None = None,
) -> list[xr.Dataset]:
    """Files of several platforms are refused, kept "apart", or "merged" onto all their probes.

    With a `shared` place, a cluster's workers parse them.
    """
    if len(paths := [at for at in locations if isinstance(at, Location)]) == len(locations):
        locations = files_in(paths, options.files().values())
    if store := _lone_store(locations, options):
        return [_with_additions(_opened(store, options), options)]
    from streamhaar_storage.ingest.annotate.allele_files import move_baf_tables_to_options
    from streamhaar_storage.ingest.files import Files

    locations, options = move_baf_tables_to_options(locations, options)
    files = Files(locations, options, raw_depth, shared, counting)
    if mixing == "apart":
        groups = files.platforms()
    else:
        groups = [files.files if mixing == "merged" else files.of_one_platform()]
    return [
        _with_additions(files.dataset(group, load=True), files.options, shared, files)
        for group in groups
    ]


def _opened(store: Location, options: ReadOptions) -> xr.Dataset:
    from streamhaar_storage.stores.cohort_reading import open_cohort_store

    return with_genome(open_cohort_store(store), options.genome, str(store))


def with_genome(cohort: xr.Dataset, genome: str | None, name: str) -> xr.Dataset:
    """The user's word replaces what a whole cohort says of its build."""
    if genome is None:
        return cohort
    agreed_build([unchecked_probes(cohort).witness(name)], genome)
    return cohort.assign_attrs({GENOME: genome})


def stand_alone(options: ReadOptions) -> bool:
    """Whether there is nothing to join to the files."""
    return not any(getattr(options, name) for name in {*FILE_OPTIONS, *ADDITIONS} - {GENOME})


def is_small_file(locations: Sequence[Location], options: ReadOptions) -> bool:
    """One file with nothing to join to it, whose work takes less time than importing Dask."""
    only = locations[0]
    return (
        len(locations) == 1
        and stand_alone(options)
        and only.is_local
        and os.path.isfile(only.url)
        and os.path.getsize(only.url) <= _SMALL_FILE
        and not is_whole(only)
        and not is_alignment(only)
    )


def open_small_file(location: Location, options: ReadOptions) -> Cohort:
    """As `open_cohorts` and `checked_cohort` would, for one that `is_small_file`."""
    from streamhaar_storage.ingest.annotate.allele_files import move_baf_tables_to_options
    from streamhaar_storage.ingest.files import Files

    files = Files(*move_baf_tables_to_options([location], options))
    return files.cohort(files.files, load=True)


def _with_additions(
    cohort: xr.Dataset,
    options: ReadOptions,
    shared: Location | None = None,
    files: Files | None = None,
) -> xr.Dataset:
    """The sites come after the covariates, which are the bins' alone."""
    encoding = cohort.encoding | {"read_options": options.to_json()}
    if any(getattr(options, name) for name in COVARIATES):
        from streamhaar_storage.ingest.annotate.covariates import add_covariates

        cohort = add_covariates(cohort, options)
    if options.alleles or options.sites:
        from streamhaar_storage.ingest.annotate.sites import add_snp_sites
        from streamhaar_storage.ingest.scratch.folder import Scratch

        cohort = add_snp_sites(cohort, options, Scratch(shared), files.alleles if files else ())
    if options.samples and "sample" in cohort.variables:
        from streamhaar_storage.readers.auxiliary.sample_sheet import read_sample_sheet

        names = np.atleast_1d(cohort["sample"].values)
        sheet = read_sample_sheet(Location(options.samples), names, options.encoding)
        cohort = cohort.assign({name: ("sample", values) for name, values in sheet.items()})
    cohort.encoding = encoding
    return cohort


def _lone_store(locations: Sequence[Input], options: ReadOptions) -> Location | None:
    """The input, if it is a whole cohort already: a Zarr store or a netCDF file."""
    store = whole_among([at for at in locations if isinstance(at, Location)])
    if store is None:
        return None
    if len(locations) > 1:
        kind = "a whole cohort in netCDF" if is_netcdf(store) else "a store or folder"
        raise InputError(f"{store} is {kind}; give one store alone, or only files")
    if given := [name for name in options.to_json() if name not in ADDITIONS]:
        option = given[0].replace("_", "-")
        raise InputError(f"{store} is a store, and {option} is for files; leave it out")
    if not options.alleles and any(getattr(options, name) for name in PAIR):
        raise InputError(
            f"{store} is a store, whose normals are settled; import its files again with "
            "--normal-sample, or give them as --alleles"
        )
    return store


def input_places(locations: list[Location], options: ReadOptions) -> list[str]:
    return [at.place for at in (*locations, *options.files().values())]


def import_files(
    locations: list[Location], output: Location, options: ReadOptions, force: bool, append: bool
) -> None:
    from streamhaar_storage.ingest.annotate.allele_files import move_baf_tables_to_options
    from streamhaar_storage.ingest.files import Counting, Files
    from streamhaar_storage.stores.cohort_reading import open_cohort_store
    from streamhaar_storage.stores.cohort_writing import append_samples, write_cohort

    locations = files_in(locations, options.files().values())
    check_not_input(output, input_places(locations, options))
    if append and force:
        raise InputError("--append keeps the cohort and --force replaces it; give one of them")
    whole, counted = whole_among(locations), output / OWN_FOLDER / COUNTS_FOLDER
    netcdf = _lone_store(locations, options) if whole and is_netcdf(whole) else None

    def read(shared: Location | None, onto: Probes | None = None) -> Cohort:
        if netcdf:
            return check_cohort(_with_additions(_opened(netcdf, options), options, shared))
        inputs, chosen = move_baf_tables_to_options(locations, options)
        if onto is not None and chosen.bins is None and is_alignment(inputs[0]):
            from streamhaar_storage.ingest.alignments.bins import bin_width_in

            chosen = replace(
                chosen, bins=bin_width_in(open_cohort_store(output), bool(chosen.targets))
            )
        files = Files(inputs, chosen, shared=shared, counting=Counting(counted))
        if onto is None and stand_alone(chosen) and not files.fams:
            return files.cohort(files.of_one_platform(), load=False)
        group = files.of_one_platform() if onto is None else files.files
        dataset = files.dataset(group, onto=onto)
        return check_cohort(_with_additions(dataset, files.options, shared, files))

    if not append:
        check_replaceable(output, force)
        with _scratch_in(output) as shared:
            write_cohort(read(shared), output, force)
        counted.remove()
        return
    open_store(output, "cohort")  # so that a wrong path is refused before a lock is made there
    with sole_writer(output), _scratch_in(output) as shared:
        stored = check_cohort(open_cohort_store(output))
        probes = stored.probes
        for option in (name for name in COVARIATES if getattr(options, name)):
            if (name := option.replace("fasta", "gc")) in stored.probe_variables:
                warn(f"{output} has {name} already, and keeps it in spite of --{option}")
        more = _with_depth_as_in(stored, read(shared, probes), output)
        check_same_build(probes.witness(str(output)), more.probes.witness("the new samples"))
        if netcdf and not _are_same(more.probes, probes):
            raise InputError(f"{netcdf} has other probes than {output}; import it on its own")
        if len(more.probes) != len(probes):
            raise InputError(
                f"the new samples have alleles at sites that {output} lacks; import all the files "
                "together, or give --alleles beside the store when you use it"
            )
        append_samples(more, open_store(output, "cohort"))
        counted.remove()


@contextmanager
def _scratch_in(store: Location) -> Iterator[Location | None]:
    """For a cluster. It has a lock of its own, since the store's is taken only to write."""
    from streamhaar_storage.ingest.scratch.sharing import shared_scratch
    from streamhaar_storage.stores.worker_access import check_worker_access
    from streamhaar_storage.tasks import current_client

    if current_client() is None:
        yield None
        return
    owned, existed, is_ours = store / OWN_FOLDER / STAGING_FOLDER, store.exists(), False
    try:
        with sole_writer(owned):
            is_ours = True
            check_worker_access(None, owned)
            with shared_scratch(owned) as shared:
                yield shared
    finally:
        if is_ours:
            is_needed = (
                existed or read_marker(store) or (store / OWN_FOLDER / COUNTS_FOLDER).exists()
            )
            (owned if is_needed else store).remove()


def _with_depth_as_in(stored: Cohort, more: Cohort, store: Location) -> Cohort:
    """Old samples with no depth beside new ones with some would be normalised to nothing."""
    if "depth" in more.tracks and "depth" not in stored.tracks:
        warn(
            f"{store} holds no depth, so only the new samples' ratios are added; to normalise "
            "them, import all the files into a new store"
        )
        return more.only(name for name in more.tracks if name != "depth")
    if "depth" in stored.tracks and "depth" not in more.tracks:
        warn(
            f"{store} holds depth and the new samples have only ratios, so they can be segmented "
            "but not normalised with the rest; keep them in a store of their own for that"
        )
    return more


def _are_same(one: Probes, other: Probes) -> bool:
    columns = (
        (p.names, p.bounds, *(v if v is None else v[:] for v in p.bases())) for p in (one, other)
    )
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(*columns, strict=True))
