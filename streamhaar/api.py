"""The functions that start a piece of work."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from streamhaar.analysis.selection import Selection
from streamhaar.method.haar.settings import DEFAULT_LEVELS, levels_for
from streamhaar.method.settings import Settings
from streamhaar.result import Result
from streamhaar.stages.open_result import open_segments
from streamhaar.stages.segment.plan import LazySegments
from streamhaar_storage import opening
from streamhaar_storage.errors import explain_unknown_options
from streamhaar_storage.fs.location import Location, PathLike
from streamhaar_storage.model.cohort import check_cohort, select_from_cohort, wrong_type_error
from streamhaar_storage.options import ReadOptions


def open_cohort(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    *,
    storage_options: Mapping[str, Any] | None = None,
    **read_options: Any,
) -> xr.Dataset:
    """Open a Zarr store lazily, or read files of any supported format as one cohort.

    Args:
        source: A path or URL of a store, or of one or more files; or a DataFrame, which is read
            by the rules for any table.
        storage_options: Passed to fsspec, for URLs.
        **read_options: For files: `format`, `scale`, `probe_map`, `reference` and the other
            options of `streamhaar import`, with underscores. `genome`, such as `"GRCh38"`, is for
            stores too; the build, if known, is in `attrs["genome"]`.
    """
    is_table = isinstance(source, pd.DataFrame)
    inputs = [source] if is_table else opening.locations_of(source, storage_options)
    return opening.open_cohorts(inputs, ReadOptions.named(read_options), mixing="refused")[0]


def import_files(
    files: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    append: bool = False,
    force: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **read_options: Any,
) -> xr.Dataset:
    """Stream files into a cohort store, and return it opened.

    Args:
        files: Paths or URLs, read as by `open_cohort` with `read_options`.
        output: Where the store goes.
        append: Add the samples to the store that is there.
        force: Replace the store that is there.
        storage_options: Passed to fsspec, for URLs.
        **read_options: As for `open_cohort`.
    """
    locations = opening.locations_of(files, storage_options)
    store = Location(output, storage_options)
    opening.import_files(locations, store, ReadOptions.named(read_options), force, append)
    return open_cohort(output, storage_options=storage_options)


def normalise(
    cohort: xr.Dataset,
    normals: xr.Dataset | PathLike | Iterable[PathLike] | None = None,
    *,
    save_panel: PathLike | None = None,
    force: bool = False,
) -> xr.Dataset:
    """A lazy cohort with clean `log2` and `weight`. The reference is fitted at once.

    Args:
        cohort: A Dataset with `depth`; or with `log2`, to remove an array's waves. `gc`,
            `mappability`, `repeats` and `stratum` are used when present.
        normals: A cohort, its files, or a saved panel. Without them, four or more samples are
            each other's reference, and fewer are corrected for GC alone. With `"none"`, all are.
        save_panel: Where to keep the fitted panel, to give as `normals` later.
        force: Replace the panel that is there.
    """
    from streamhaar.stages.normalise.choose_reference import (
        fit_normaliser,  # SciPy and numba load on first use
    )
    from streamhaar.stages.run_inputs import RunInputs

    panel = None if save_panel is None else Location(save_panel)
    if not isinstance(cohort, xr.Dataset):
        raise wrong_type_error(cohort, "a cohort, which is an xarray.Dataset")
    return fit_normaliser(cohort, RunInputs(cohort, normals, ReadOptions()).normals, panel, force)(
        cohort
    )


@explain_unknown_options
def segment(
    cohort: xr.Dataset | pd.DataFrame,
    q: float = 0.001,
    levels: tuple[int, int] = DEFAULT_LEVELS,
    method: str = "haar",
    chunk_width: int | None = None,
    *,
    min_probes: int | None = None,
    noise: str = "sample",
    dim_threshold: float = 50.0,
    penalty: float = 1.0,
    max_gap: int | None = None,
    together: Any = None,
) -> Result:
    """Plan the segmentation of a cohort. It checks the coordinates, and reads no signal.

    Args:
        cohort: A Dataset with `log2`, `sample`, `chrom` and `position`. `weight`, `intensity`
            and `end` are used when present, and variables over `sample` alone travel into the
            result. Or a DataFrame, as for `open_cohort`.
        q: The false discovery rate for breakpoints, above 0 and below 0.5.
        levels: The lowest and highest Haar level. Level L compares 2^L probes with the next 2^L.
        method: `"haar"`, the paper's method, or `"refine"`, which is more accurate. It holds one
            chromosome of one sample in memory, and takes `penalty` in place of `q` and `levels`.
            `"allelic"` is `refine` for `log2` and `baf` together, and holds one whole sample.
            So does `"germline"`, which finds whole copies from one bin up, in normalised depth.
        chunk_width: Probes that `haar` works on at once, rounded up to a multiple of
            2^(highest level + 1). It never changes a breakpoint; the default suits the store and
            the memory limit.
        min_probes: Look for segments of at least this many probes, by setting the lowest level.
        noise: Estimate the noise for each `"sample"` or for each `"chromosome"`.
        dim_threshold: A probe is dim where its intensity is below this.
        penalty: For `refine`: above 1 finds fewer breakpoints, and below 1 more.
        max_gap: End a segment wherever valid probes lie this many bases apart, or more.
        together: For `refine`: segment the samples that share a label jointly, such as one
            patient's biopsies. An annotation's name, or labels as for `Result.frequency(by=)`.
            A sample with no label is segmented alone.
    """
    settings = Settings(
        q, levels_for(levels, min_probes), method, noise, dim_threshold, penalty, max_gap
    )
    dataset = open_cohort(cohort) if isinstance(cohort, pd.DataFrame) else cohort
    return Result(
        Selection.of(LazySegments(check_cohort(dataset), settings, chunk_width, together))
    )


def open_result(
    path: PathLike | Iterable[PathLike],
    *,
    samples: PathLike | None = None,
    scale: str | None = None,
    starts: int | None = None,
    encoding: str | None = None,
    genome: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Result:
    """Open a result store lazily, or read files of segments, which come with no signal.

    Args:
        path: A store; or `.seg` and `.cns` files, a folder of them, or an exported table.
        samples: A sample sheet, whose columns become annotations.
        scale: For files whose values are not log2: `"linear"`, `"copy-number"` or `"log10"`.
        starts: For files: whether starts count from 0 or from 1. By default, the format says.
        encoding: The files' legacy code page, such as `"cp1250"`.
        genome: The build, such as `"GRCh38"` or `"hg19"`. By default, the store or the files say.
        storage_options: Passed to fsspec, for URLs.
    """
    if not isinstance(path, str | os.PathLike | Iterable) or isinstance(path, xr.Dataset):
        raise wrong_type_error(path, "the path of a result store")
    given = {"samples": samples, "scale": scale, "starts": starts, "encoding": encoding}
    given["genome"] = genome
    locations = opening.locations_of(path, storage_options)
    return Result(Selection.of(open_segments(locations, ReadOptions.named(given))))


def select(cohort: xr.Dataset, samples: Any = None, region: str | None = None) -> xr.Dataset:
    """Some samples and one region of a cohort, as lazy as it was. Results have `Result.select`.

    Args:
        cohort: Any cohort.
        samples: A name, or names. They come in the cohort's order.
        region: `"chr17"` or `"chr17:37,800,000-37,900,000"`, 1-based and inclusive.
    """
    return select_from_cohort(cohort, samples, region)
