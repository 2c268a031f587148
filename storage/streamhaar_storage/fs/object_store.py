"""Reading, writing and removing objects on an fsspec file system, by literal keys.

These functions implement `Location` for URLs. In each of them, `fs` is an fsspec file system.

A change may have a guard, which checks that this run still has the right to write. On S3, the
object's version (its ETag) is noted before the guard is called, and the request is conditional on
that version. A writer that stalls after its check therefore cannot undo what another has written.
"""

import inspect
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

from streamhaar_storage.fs import FileDetails, WriteGuard

_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

_CONCURRENT_REQUESTS = 16
_WRITE_ATTEMPTS = 5
_REMOVALS_PER_GUARD_CALL = 256
# S3's error codes for a conditional request that failed because the object had changed.
_CONDITION_FAILED_CODES = {"PreconditionFailed", "412", "ConditionalRequestConflict", "NoSuchKey"}


def is_s3(fs: Any) -> bool:
    """Return whether a file system is s3fs, without importing it."""
    return hasattr(fs, "call_s3")


def map_in_threads(function: Callable[[_Item], _Output], items: Iterable[_Item]) -> list[_Output]:
    """Apply a function to each item in threads, so that independent requests wait together."""
    items = list(items)
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
        return list(pool.map(function, items))


def read_object(fs: Any, path: str, span: slice) -> bytes | None:
    """Return a slice of an object's bytes, or None if there is no such object."""
    options = {}
    if is_s3(fs) and _can_read_in_parts(fs.__class__):
        # Otherwise s3fs first requests the size, in case it should read a huge object in parts.
        options["max_concurrency"] = 1
    try:
        return bytes(fs.cat_file(path, start=span.start, end=span.stop, **options))
    except (FileNotFoundError, NotADirectoryError):
        return None


@cache
def _can_read_in_parts(filesystem_class: Any) -> bool:
    """Return whether this version of s3fs takes `max_concurrency`. Only newer ones do."""
    return "max_concurrency" in inspect.signature(filesystem_class._cat_file).parameters


def list_s3_folder(fs: Any, path: str) -> dict[str, FileDetails]:
    """Return the details of what lies directly in an S3 folder. Folders' names end in a slash.

    S3 is called directly, because s3fs would make three requests about an empty folder.
    """
    bucket, key, _ = fs.split_path(path)
    prefix = f"{key}/" if key else ""
    request = {"Bucket": bucket, "Prefix": prefix, "Delimiter": "/"}
    listing: dict[str, FileDetails] = {}
    with suppress(FileNotFoundError):
        while True:
            page = fs.call_s3("list_objects_v2", **request, **fs.req_kw)
            for folder in page.get("CommonPrefixes", ()):
                listing[folder["Prefix"].removeprefix(prefix)] = {"type": "directory"}
            for file in page.get("Contents", ()):
                details = {"type": "file", "size": file["Size"], "ETag": file.get("ETag")}
                listing[file["Key"].removeprefix(prefix)] = details
            if not page.get("IsTruncated"):
                break
            request["ContinuationToken"] = page["NextContinuationToken"]
    return listing


def write_object(
    fs: Any, path: str, data: bytes, guard: WriteGuard | None, version: str | None = None
) -> str | None:
    """Write an object if the guard allows it, and return its new ETag if that is known.

    On S3, the first attempt assumes that the object has the ETag `version`, or is absent if that
    is None. This usually saves a request. Later attempts look the ETag up.
    """
    if guard is None:
        fs.pipe_file(path, data)
        return None
    for attempt in range(_WRITE_ATTEMPTS):
        if attempt > 0 or not is_s3(fs):
            version = _current_version(fs, path)
        guard()
        if is_s3(fs):
            condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
            reply = _conditional_request(fs, "put_object", path, condition, Body=data)
            if reply is not None:
                return reply.get("ETag")
        else:
            with suppress(FileExistsError):
                fs.pipe_file(path, data, mode="create" if version is None else "overwrite")
                return None
    raise OSError(f"{path} keeps being changed by another program")


def remove_objects(fs: Any, objects: dict[str, FileDetails], guard: WriteGuard | None) -> None:
    """Remove objects, given their details by path, for as long as the guard allows it.

    fsspec's own `rm` is not used, because it treats paths as glob patterns.
    """
    entries = list(objects.items())
    for start in range(0, len(entries), _REMOVALS_PER_GUARD_CALL):
        if guard:
            guard()
        batch = entries[start : start + _REMOVALS_PER_GUARD_CALL]
        map_in_threads(partial(_remove_object, fs, guard), batch)


def _remove_object(fs: Any, guard: WriteGuard | None, entry: tuple[str, FileDetails]) -> None:
    path, details = entry
    version = details.get("ETag")
    if guard and version and is_s3(fs):
        if _conditional_request(fs, "delete_object", path, {"IfMatch": version}) is not None:
            return
        # The object has changed since it was listed, so another run may have taken over.
        guard()
    with suppress(FileNotFoundError):
        fs.rm_file(path)


def _current_version(fs: Any, path: str) -> str | None:
    try:
        if is_s3(fs):
            return str(_s3_request(fs, "head_object", path)["ETag"])
        return str(fs.ukey(path))
    except FileNotFoundError:
        return None


def _s3_request(fs: Any, method: str, path: str, **arguments: Any) -> Any:
    bucket, key, _ = fs.split_path(path)
    return fs.call_s3(method, Bucket=bucket, Key=key, **fs.req_kw, **arguments)


def _conditional_request(
    fs: Any, method: str, path: str, condition: dict[str, str], **arguments: Any
) -> dict[str, str] | None:
    """Return S3's reply to a request, or None if the object did not meet the condition."""
    try:
        return dict(_s3_request(fs, method, path, **condition, **arguments))
    except OSError as error:
        response = getattr(error.__cause__, "response", None) or {}
        code = response.get("Error", {}).get("Code")
        if code in _CONDITION_FAILED_CODES:
            return None
        if code != "NotImplemented":
            raise
        # This server does not support conditional requests.
        return dict(_s3_request(fs, method, path, **arguments))
