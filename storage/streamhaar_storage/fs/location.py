"""A path or URL, and how to speak of it without giving away credentials."""

import io
import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from streamhaar_storage.errors import InputError, OutputExistsError
from streamhaar_storage.fs.disk import file_details, files_below, write_whole
from streamhaar_storage.fs.object_store import (
    Guard,
    concurrently,
    is_s3,
    read_object,
    remove_objects,
    write_object,
)
from streamhaar_storage.fs.s3_cache import View, view_of, viewing
from streamhaar_storage.fs.zipped import Archive

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]
Input: TypeAlias = "Location | DataFrame"

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_BUCKETS = ("s3://", "s3a://", "gs://")
_WHOLE = slice(None)
_MODEST = 64 << 20  # bytes


def without_credentials(text: str) -> str:
    """The text with the user, password and query of every URL in it removed."""
    text = re.sub(r"(?<!\S)\S*@", _without_user, text)
    return re.sub(r"(?<!\w)(\w*+://[^\s?]*)(\?[^\s'\"]*)?", _without_query, text)


def _without_user(word: re.Match[str]) -> str:
    """The word ends at its last @, so that no search fails far from where it began."""
    return re.sub(r"(?<=://)(?:[^/@:]*:.*|[^/]*)@", "", word[0])


def _without_query(url: re.Match[str]) -> str:
    is_part_of_key = url[1].startswith(_BUCKETS) and "=" not in (url[2] or "")
    return url[0] if is_part_of_key else url[1]


class Location:
    """Pickles by value, so workers open it themselves. A path is never a pattern."""

    guard: Guard | None = None  # asked before each change here or below; raises to forbid it
    listed: dict[str, Any] | None = None  # an input file's details, so that none is asked for twice

    def __init__(self, given: PathLike, options: Mapping[str, Any] | None = None) -> None:
        text = os.fspath(given).removeprefix("file://")
        self.is_local = not _URL.match(text)
        self.url = os.path.abspath(os.path.expanduser(text)) if self.is_local else text.rstrip("/")
        self.options = dict(options or {})
        self._shown = without_credentials(text)
        if self.url.startswith(("s3://", "gs://")) and self._shown != text:
            raise InputError(
                f"{self}: credentials do not belong in the URL; use the environment "
                "(AWS_ACCESS_KEY_ID and its kin) or a profile"
            )

    def __str__(self) -> str:
        return self._shown

    __repr__ = __str__

    def __truediv__(self, name: str) -> "Location":
        kind = _InZip if self.zipped else Location
        child = kind(f"{self.url}/{name}", self.options)
        child._shown = f"{self._shown.rstrip('/')}/{name}"
        child.guard, child.zipped = self.guard, None
        if self.zipped:
            archive, folder = self.zipped
            child.zipped = archive, f"{folder}{name.strip('/')}/" if name else folder
        return child

    @cached_property
    def zipped(self) -> tuple[Archive, str] | None:
        """For a zipped store, or a place in one: the zip, and the path in it with a last slash."""
        # Looking into every remote file would cost requests, so there the name must say it.
        if not (os.path.isfile(self.url) if self.is_local else self.name.lower().endswith(".zip")):
            return None
        if self.is_local and not (
            self.url.lower().endswith(".zip") or zipfile.is_zipfile(self.url)
        ):
            return None
        fs, path = self.filesystem()
        if not fs.isfile(path):
            return None
        archive = Archive(fs, path, fs.ukey(path), str(self))
        folder = archive.store_folder()
        return None if folder is None else (archive, folder)

    def check_not_zipped(self) -> None:
        if self.zipped:
            raise OutputExistsError(
                f"{self.zipped[0].shown} is a zipped store, which can only be read; "
                "unzip it, or write elsewhere"
            )

    @property
    def parent(self) -> "Location":
        return Location(os.path.dirname(self.url), self.options)

    @property
    def name(self) -> str:
        return self.place.rsplit("/", 1)[-1]

    @property
    def place(self) -> str:
        """The full address, fit to be recorded."""
        return self.url if self.is_local else without_credentials(self.url)

    def filesystem(self, **settings: Any) -> tuple[Any, str]:
        """The fsspec filesystem, and the path on it."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file"), Path(self.url).as_posix()
        # Others change the store, so a remembered listing would mislead.
        settings = self.options | settings | {"use_listings_cache": False}
        try:
            if self.url.startswith(_BUCKETS):  # fsspec would take a key's "::" for a chain of URLs
                protocol, path = self.url.split("://", 1)
                return fsspec.filesystem(protocol, **settings), path
            fs, path = fsspec.url_to_fs(self.url, **settings)
        except ImportError as error:
            raise InputError(f"{self}: {error}. For s3://, install streamhaar's s3 extra") from None
        except ValueError as error:
            raise InputError(f"{self}: {without_credentials(str(error))}; check the URL") from None
        return fs, path

    def as_its_writer(self, *stores: str) -> AbstractContextManager[None]:
        """Meanwhile, S3 is asked nothing twice. The `stores` in it change only under a lease."""
        if not self.url.startswith(_BUCKETS) or not is_s3((found := self.filesystem())[0]):
            return nullcontext()
        return viewing(*found, stores)

    def each(self, change: Callable[[_Item], _Answer], items: Iterable[_Item]) -> list[_Answer]:
        """Independent work here. On an object store, it waits for its answers together."""
        return list(map(change, items)) if self.is_local else concurrently(change, items)

    @property
    def view(self) -> View | None:
        return view_of(*self.filesystem()) if self.url.startswith(_BUCKETS) else None

    @property
    def _key(self) -> str:
        """In a bucket."""
        return self.url.split("://", 1)[1]

    def exists(self) -> bool:
        if self.listed:
            return True
        if self.is_local:
            return os.path.exists(self.url)
        if view := self.view:
            return bool(view.details(self._key) or view.listing(self._key))
        fs, path = self.filesystem()
        return bool(fs.exists(path))

    def is_folder(self) -> bool:
        if self.listed:
            return False
        if self.is_local:
            return os.path.isdir(self.url)
        if view := self.view:
            return bool(view.listing(self._key))
        fs, path = self.filesystem()
        # To fsspec, every web page is a folder of its links.
        return not self.url.startswith(("http://", "https://")) and bool(fs.isdir(path))

    def children(self) -> list[str]:
        if view := self.view:
            return sorted({name.rstrip("/") for name in view.listing(self._key) if name})
        fs, path = self.filesystem()
        listed = fs.ls(path, detail=False) if fs.isdir(path) else []
        names = (entry.rstrip("/") for entry in listed)
        return sorted(name.rsplit("/", 1)[-1] for name in names if name != path)

    def entries(self) -> list["Location"]:
        """What lies directly in this folder. The files are `listed`."""
        if self.is_local:
            return [(self / name).looked_up() for name in sorted(os.listdir(self.url))]
        fs, path = self.filesystem()
        found = {}
        for info in fs.ls(path, detail=True):
            if (whole := info["name"].rstrip("/")) != path:
                name = whole.rsplit("/", 1)[-1]
                found[name] = self / name
                found[name].listed = dict(info) if info["type"] == "file" else None
        return [found[name] for name in sorted(found)]

    def looked_up(self) -> "Location":
        """The same place, `listed` as it is now if it is a file."""
        fresh = copy(self)
        fresh.listed = None
        fresh.listed = fresh.details()
        return fresh

    def details(self) -> dict[str, Any] | None:
        """Size and times. None unless this is an ordinary file."""
        if self.listed:
            return self.listed
        if self.is_local:
            return file_details(self.url)
        if view := self.view:
            return view.details(self._key)
        fs, path = self.filesystem()
        with suppress(FileNotFoundError):
            return info if (info := dict(fs.info(path)))["type"] == "file" else None
        return None

    def files(self) -> dict[str, dict[str, Any]]:
        """The details of every file below, by relative path."""
        if self.is_local:
            return dict(files_below(self.url))
        if (view := self.view) and (known := view.files(self._key)) is not None:
            return known
        fs, path = self.filesystem()
        return {name[len(path) + 1 :]: info for name, info in fs.find(path, detail=True).items()}

    def read(self, span: slice = _WHOLE) -> bytes | None:
        if not (view := self.view):
            return read_object(*self.filesystem(), span)
        if (data := view.content(self._key)) is not None:
            return data[span]
        data = None if view.is_absent(self._key) else read_object(view.fs, self._key, span)
        if data is not None and span == _WHOLE:
            view.keep(self._key, data)
        return data

    def open(self) -> Any:
        """A file, to read."""
        if self.is_local:
            return open(self.url, "rb")
        if self.is_modest and (data := self.read()) is not None:
            return io.BytesIO(data)
        fs, path = self.filesystem()
        return fs.open(path, "rb")

    @property
    def is_modest(self) -> bool:
        """Whether it is an object that is best fetched whole."""
        is_object = self.url.startswith(_BUCKETS)
        return is_object and self.listed is not None and self.listed["size"] <= _MODEST

    def write(self, data: bytes) -> None:
        """All of it or nothing."""
        if self.is_local:
            write_whole(self.url, data, self.guard)
        elif view := self.view:
            before, version = view.details(self._key, ask=False) or {}, None
            try:
                version = write_object(view.fs, self._key, data, self.guard, before.get("ETag"))
            finally:
                view.wrote(self._key, data, version) if version else view.forget(self._key)
        else:
            write_object(*self.filesystem(), data, self.guard)

    def copy_from(self, file: Path) -> None:
        """A file of this machine, of any size: all of it or nothing. No guard is asked."""
        if self.is_local:
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
            os.replace(shutil.copyfile(file, f"{self.url}.{uuid.uuid4().hex}.partial"), self.url)
        else:
            fs, path = self.filesystem()
            fs.put_file(str(file), path)
            self._changed()

    def move_to(self, other: "Location") -> None:
        """A file, within one filesystem."""
        if self.is_local:
            os.replace(self.url, other.url)
        else:
            fs, path = self.filesystem()
            fs.cp_file(path, other.filesystem()[1])
            other._changed()
            self.remove()

    def _changed(self) -> None:
        if view := self.view:
            view.forget(self._key)

    def remove(self) -> None:
        if view := self.view:
            path, details = self._key, view.details(self._key)
            below = self.files() if view.listing(path) else {}
            found = {f"{path}/{name}": one for name, one in below.items()}
            try:
                remove_objects(view.fs, found | ({path: details} if details else {}), self.guard)
            except BaseException:
                view.forget(path)
                raise
            view.removed(path)
            return
        if not self.is_local:
            fs, path = self.filesystem()
            remove_objects(fs, fs.find(path, detail=True), self.guard)
            return
        is_folder = os.path.isdir(self.url) and not os.path.islink(self.url)
        if self.guard:
            for name in self.children() if is_folder else ():
                (self / name).remove()  # one by one, so that the guard can stop it midway
            self.guard()
        if is_folder:
            shutil.rmtree(self.url)
        else:
            Path(self.url).unlink(missing_ok=True)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this, or lies inside it, by whatever link it is reached."""
        if not (self.is_local and other.is_local):
            return f"{other.place}/".startswith(f"{self.place}/")
        with suppress(OSError):
            if os.path.samefile(self.url, other.url):
                return True
        inner, outer = (os.path.normcase(os.path.realpath(at.url)) for at in (other, self))
        return os.path.join(inner, "").startswith(os.path.join(outer, ""))


class _InZip(Location):
    zipped: tuple[Archive, str]

    def exists(self) -> bool:
        archive, path = self.zipped
        return archive.size(path[:-1]) is not None or self.is_folder()

    def is_folder(self) -> bool:
        return bool(self.files())

    def details(self) -> None:
        return None

    def children(self) -> list[str]:
        return sorted({name.split("/")[0] for name in self.files()})

    def files(self) -> dict[str, dict[str, Any]]:
        archive, path = self.zipped
        return archive.files(path)

    def read(self, span: slice = _WHOLE) -> bytes | None:
        archive, path = self.zipped
        return archive.read(path[:-1], span)

    def write(self, data: bytes) -> None:
        self.check_not_zipped()

    def remove(self) -> None:
        self.check_not_zipped()
