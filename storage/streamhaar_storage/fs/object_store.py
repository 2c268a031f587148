"""Changing an object store, by literal keys, and only while a guard allows it.

An object's version is noted before the guard is asked, and S3 makes the change only to that
version. So a writer that stalls after asking cannot undo what another has written since.
"""

import inspect
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

Guard = Callable[[], None]
_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")

_TRIES = 5
_BATCH = 256  # removals for each question to the guard
_OVERTAKEN = {"PreconditionFailed", "412", "ConditionalRequestConflict", "NoSuchKey"}


def concurrently(ask: Callable[[_Item], _Answer], items: Iterable[_Item]) -> list[_Answer]:
    """Requests that do not depend on each other wait for their answers together."""
    if len(items := list(items)) < 2:
        return list(map(ask, items))
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(ask, items))


def read_object(fs: Any, path: str, span: slice) -> bytes | None:
    # Newer s3fs would first ask the size, to read a huge object in parts.
    at_once = {"max_concurrency": 1} if is_s3(fs) and _reads_in_parts(fs.__class__) else {}
    try:
        return bytes(fs.cat_file(path, start=span.start, end=span.stop, **at_once))
    except (FileNotFoundError, NotADirectoryError):
        return None


@cache
def _reads_in_parts(kind: Any) -> bool:
    return "max_concurrency" in inspect.signature(kind._cat_file).parameters


def list_folder(fs: Any, path: str) -> dict[str, dict[str, Any]]:
    """On S3, by name. A folder's ends in a slash. s3fs would ask three times about an empty one."""
    bucket, key, _ = fs.split_path(path)
    asked, found = {"Bucket": bucket, "Prefix": (prefix := key and f"{key}/"), "Delimiter": "/"}, {}
    with suppress(FileNotFoundError):
        while True:
            page = fs.call_s3("list_objects_v2", **asked, **fs.req_kw)
            for one in page.get("CommonPrefixes", ()):
                found[one["Prefix"].removeprefix(prefix)] = {"type": "directory"}
            for one in page.get("Contents", ()):
                details = {"type": "file", "size": one["Size"], "ETag": one.get("ETag")}
                found[one["Key"].removeprefix(prefix)] = details
            if not page.get("IsTruncated"):
                break
            asked["ContinuationToken"] = page["NextContinuationToken"]
    return found


def write_object(
    fs: Any, path: str, data: bytes, guard: Guard | None, version: str | None = None
) -> str | None:
    """The first try is for the `version` that is thought to be there, or for none.

    Returns the new one, if that is known.
    """
    if guard is None:
        fs.pipe_file(path, data)
        return None
    for attempt in range(_TRIES):
        version = _version(fs, path) if attempt or not is_s3(fs) else version
        guard()
        if is_s3(fs):
            condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
            if (reply := _if_unchanged(fs, "put_object", path, condition, Body=data)) is not None:
                return reply.get("ETag")
        else:
            with suppress(FileExistsError):
                fs.pipe_file(path, data, mode="create" if version is None else "overwrite")
                return None
    raise OSError(f"{path} keeps being changed by another program")


def remove_objects(fs: Any, objects: dict[str, dict[str, Any]], guard: Guard | None) -> None:
    """Details by path. fsspec's own `rm` would take a path for a pattern."""
    found = list(objects.items())
    for start in range(0, len(found), _BATCH):
        if guard:
            guard()
        concurrently(partial(_remove, fs, guard), found[start : start + _BATCH])


def _remove(fs: Any, guard: Guard | None, listed: tuple[str, dict[str, Any]]) -> None:
    path, version = listed[0], listed[1].get("ETag")
    if guard and version and is_s3(fs):
        if _if_unchanged(fs, "delete_object", path, {"IfMatch": version}) is not None:
            return
        guard()
    with suppress(FileNotFoundError):
        fs.rm_file(path)


def is_s3(fs: Any) -> bool:
    return hasattr(fs, "call_s3")


def _version(fs: Any, path: str) -> str | None:
    try:
        if is_s3(fs):
            return str(_request(fs, "head_object", path)["ETag"])
        return str(fs.ukey(path))
    except FileNotFoundError:
        return None


def _request(fs: Any, method: str, path: str, **arguments: Any) -> Any:
    bucket, key, _ = fs.split_path(path)
    return fs.call_s3(method, Bucket=bucket, Key=key, **fs.req_kw, **arguments)


def _if_unchanged(
    fs: Any, method: str, path: str, condition: dict[str, str], **body: Any
) -> dict[str, str] | None:
    """The reply, or None if the object is not as the condition says."""
    try:
        return dict(_request(fs, method, path, **condition, **body))
    except OSError as error:
        code = (getattr(error.__cause__, "response", None) or {}).get("Error", {}).get("Code")
        if code in _OVERTAKEN:
            return None
        if code != "NotImplemented":
            raise
        return dict(_request(fs, method, path, **body))  # a server without conditions
