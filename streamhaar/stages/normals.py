"""Opening normals, and the samples that are to be normalised against them."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace

import dask
import xarray as xr

from streamhaar_storage import opening
from streamhaar_storage.errors import DataWarning, InputError
from streamhaar_storage.location import Location, PathLike
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.stores.metadata import kind_of
from streamhaar_storage.stores.netcdf import is_netcdf

from .run_inputs import files_in, is_zarr

log = logging.getLogger("streamhaar")

# Options that add to the samples; all others say how a file is laid out.
_ADDITIONS = ("reference", "gc", "mappability", "fasta", "alleles", "samples")
# What importing says of the plain ratios that it makes from depth, which normalising replaces.
_OF_PLAIN_RATIOS = r"there is no --reference|[\d,]+ (lone )?empty bins"

Normals = xr.Dataset | Location | None


def open_normals(
    given: xr.Dataset | PathLike | Iterable[PathLike] | None,
    read_options: ReadOptions | None = None,
) -> Normals:
    """A cohort, or the place of a saved panel, which `normalise` reads for itself."""
    if given is None or isinstance(given, xr.Dataset):
        return given
    options = read_options or ReadOptions()
    return read_normals(files_in(opening.locations_of(given), helpers_of(options)), options)


def read_normals(files: Sequence[Location], options: ReadOptions) -> Normals:
    if not files:
        return None
    if panel := next((at for at in files if is_zarr(at) and kind_of(at) == "panel"), None):
        if len(files) > 1:
            raise InputError(
                f"{panel} is a saved panel, and cannot be added to; give it alone, or give the "
                "normals that it was made from along with the new ones"
            )
        return panel
    layout = replace(options, **dict.fromkeys(_additions(options)))
    return read_samples(files, ReadOptions() if has_store(files) else layout)


def read_samples(files: Sequence[Location], options: ReadOptions) -> xr.Dataset:
    # What is read is parked on this machine, out of a cluster's reach.
    with dask.config.set(scheduler="threads"), _unless_depth() as opened:
        opened += opening.open_cohorts(files, options, "refused")
    return opened[0]


def has_store(files: Iterable[Location]) -> bool:
    return any(is_zarr(at) or is_netcdf(at) for at in files)


def helpers_of(options: ReadOptions) -> list[Location]:
    """The files that options name, which are no samples even where they lie among them."""
    return [Location(place) for place in opening.input_places([], options)]


def _additions(options: ReadOptions) -> dict[str, object]:
    return {f.name: getattr(options, f.name) for f in fields(options) if f.name in _ADDITIONS}


@contextmanager
def _unless_depth() -> Iterator[list[xr.Dataset]]:
    """Holds back remarks on plain ratios, and makes them only if what was opened has no depth."""
    opened: list[xr.Dataset] = []
    held: list[logging.LogRecord] = []

    def passes(record: logging.LogRecord) -> bool:
        if is_held := re.match(_OF_PLAIN_RATIOS, record.getMessage()):
            held.append(record)
        return not is_held

    log.addFilter(passes)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _OF_PLAIN_RATIOS, DataWarning)  # of depth alone
            yield opened
    finally:
        log.removeFilter(passes)
    for record in [] if "depth" in opened[0] else held:
        log.handle(record)
