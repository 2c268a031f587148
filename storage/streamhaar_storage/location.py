"""A path or URL, and how to speak of it without giving away credentials."""

import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from .errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]
Input: TypeAlias = "Location | DataFrame"

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")


def without_credentials(text: str) -> str:
    """The text with the user, password and query of every URL in it removed."""
    text = re.sub(r"(?<=://)(?:[^\s/@]*:\S*|[^\s/]*)@", "", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", text)


class Location:
    """Pickles by value, so workers open it themselves."""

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
        child = Location(f"{self.url}/{name}", self.options)
        child._shown = f"{self._shown.rstrip('/')}/{name}"
        return child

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

    def filesystem(self) -> tuple[Any, str]:
        """The fsspec filesystem, and the path on it."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file"), Path(self.url).as_posix()
        try:
            # Others change the store, so a remembered listing would mislead.
            fs, path = fsspec.url_to_fs(self.url, use_listings_cache=False, **self.options)
        except ImportError as error:
            raise InputError(f"{self}: {error}. For s3://, install streamhaar's s3 extra") from None
        except ValueError as error:
            raise InputError(f"{self}: {without_credentials(str(error))}; check the URL") from None
        return fs, path

    def exists(self) -> bool:
        fs, path = self.filesystem()
        return bool(fs.exists(path))

    def is_folder(self) -> bool:
        fs, path = self.filesystem()
        return bool(fs.isdir(path))

    def children(self) -> list[str]:
        fs, path = self.filesystem()
        listed = fs.ls(path, detail=False) if fs.isdir(path) else []
        names = (entry.rstrip("/") for entry in listed)
        return sorted(name.rsplit("/", 1)[-1] for name in names if name != path)

    def files(self) -> dict[str, dict[str, Any]]:
        """The details of every file below, by relative path."""
        fs, path = self.filesystem()
        return {name[len(path) + 1 :]: info for name, info in fs.find(path, detail=True).items()}

    def read(self) -> bytes | None:
        fs, path = self.filesystem()
        try:
            return bytes(fs.cat_file(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, data: bytes) -> None:
        """All of it or nothing."""
        if not self.is_local:
            fs, path = self.filesystem()
            fs.pipe_file(path, data)
            return
        partial = Path(f"{self.url}.{uuid.uuid4().hex}.partial")
        partial.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            partial.replace(self.url)
        finally:
            partial.unlink(missing_ok=True)

    def remove(self) -> None:
        fs, path = self.filesystem()
        if self.is_local and os.path.islink(self.url):
            os.unlink(self.url)
        elif fs.exists(path):
            fs.rm(path, recursive=True)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this, or lies inside it, by whatever link it is reached."""
        if not (self.is_local and other.is_local):
            return f"{other.place}/".startswith(f"{self.place}/")
        if self.exists() and other.exists() and os.path.samefile(self.url, other.url):
            return True
        return Path(other.url).resolve().is_relative_to(Path(self.url).resolve())
