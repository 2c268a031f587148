"""What a run was given, by its content; and whether an earlier run was given the same."""

import ast
from typing import Any

import numpy as np
import xarray as xr

from streamhaar.stages.checksums import cohort_identity, outline_of, row_identities
from streamhaar.stages.given import Given, as_cohort
from streamhaar_storage.errors import some_of
from streamhaar_storage.fs.identity import Known
from streamhaar_storage.fs.location import Location
from streamhaar_storage.options import FILE_OPTIONS
from streamhaar_storage.stores.cohorts import dataset_of
from streamhaar_storage.stores.metadata import is_store, open_store

_ALONE = [["", "--normals none"]]  # no file has that name
_ROUNDING = 1e-4  # log2: less than one read in 10,000


def origin_of(given: Given, known: Known, with_rows: bool) -> dict[str, Any]:
    """Names and identities. A file's name counts, since it may name a sample; its folder does not.

    A store's `rows` are read only on request: a result keeps those of the cohort that it segments.
    """

    def files(some: list[Location]) -> list[list[Any]]:
        return [[at.name, one] for at, one in zip(some, known.of_files(some), strict=True)]

    rows = None
    if with_rows:
        cohort = as_cohort(given.cohort)
        pairs = zip(cohort.samples, row_identities(cohort, known).tolist(), strict=True)
        rows = [["the probes", cohort.probes.digest], *map(list, pairs)]
    normals = given.normals if given.are_normals_whole else None
    if isinstance(normals, Location):
        normals = dataset_of(open_store(normals, "panel"))
    named = {name: at for name, at in given.options.files().items() if name != "samples"}
    return {
        "options": _plain(given.options.to_json()),
        "samples": [] if given.is_whole else files(given.files),
        "helpers": [*map(list, zip(named, known.of_files([*named.values()]), strict=True))],
        "normals": (
            [["the normals", cohort_identity(as_cohort(normals), known)]]
            if isinstance(normals, xr.Dataset)
            else _ALONE
            if given.is_alone
            else files(given.normal_files)
        ),
        "rows": rows,
    }


def _plain(options: dict[str, Any]) -> dict[str, str]:
    return {n: repr(value) for n, value in options.items() if n not in (*FILE_OPTIONS, "alleles")}


def difference(earlier: dict[str, Any], now: dict[str, Any], given: Given) -> str | None:
    """A store may have grown, and a sample sheet may have changed."""
    if earlier["options"] != now["options"]:
        return "with other reading options"
    if (earlier["rows"] is None) != (now["rows"] is None) and earlier["normals"] == now["normals"]:
        return "of other input"
    shown = {name: at.name for name, at in given.options.files().items()}
    for part in ("samples", "helpers", "normals", "rows"):
        before, after = earlier[part] or [], now[part] or []
        after = after[: len(before)] if part == "rows" else after
        if [name for name, _ in before] != [name for name, _ in after]:
            normals = "with other normals" if before else "without normals"
            normals = "with --normals none" if before == _ALONE else normals
            return normals if part == "normals" else "of other input"
        if changed := [new[0] for old, new in zip(before, after, strict=True) if old != new]:
            return f"from before a change to {some_of([shown.get(n, n) for n in changed])}"
    return None


def is_vouched_for(recorded: dict[str, Any], given: Given, made: Location) -> bool:
    """By a record of version 1, which has sizes and times. `made` is a store of that run."""
    then = [*recorded["files"], *recorded.get("normals", ())]
    now = [*given.files, *given.options.files().values(), *given.normal_files]
    if given.is_alone:
        return False
    if _plain(ast.literal_eval(recorded["options"])) != _plain(given.options.to_json()):
        return False

    def is_same(noted: list[str], at: Location) -> bool:
        if len(noted) < 3:  # a store
            return noted[0] == at.place and (len(noted) == 1 or is_untouched(at, made))
        facts = at.details() or {}
        is_as_old = at.is_local and abs(float(noted[2]) - facts.get("mtime", 0)) < 1e-5
        alike = Location(noted[0]).name == at.name and noted[1] == str(facts.get("size"))
        return alike and (is_as_old or facts.get("ETag") in noted[2:])

    return len(then) == len(now) and all(map(is_same, then, now))


def agree(ratios: xr.Dataset, earlier: xr.Dataset) -> bool:
    """Where no record vouches for the input, its ratios can: another release rounds otherwise."""
    if outline_of(as_cohort(ratios)) != outline_of(as_cohort(earlier)):
        return False
    now, then = (one["log2"].transpose("sample", "probe").data for one in (ratios, earlier))
    return bool(np.allclose(now, then, rtol=0, atol=_ROUNDING, equal_nan=True))


def is_untouched(at: Location, made: Location) -> bool:
    if not (at.is_local and made.is_local and (since := (made / "zarr.json").details())):
        return False
    files = at.files().values() if is_store(at) and not at.zipped else [at.details() or since]
    return all(one["created"] < since["mtime"] for one in files)
