"""What BAM, CRAM and BCF files share: they are read by htslib, through pysam."""

import os
import shutil
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location, without_credentials

# pysam gives up the GIL for every record, so two threads in it take several times as long as one.
_ONE_AT_A_TIME = threading.RLock()
_SIGNED_FOR = 24 * 3600  # seconds


def check_installed(file: Location) -> None:
    if not (find_spec("pysam") and find_spec("oxbow")):
        raise InputError(
            f"{file}: BAM, CRAM and BCF need streamhaar's bam extra; install it with "
            "pip install 'streamhaar[bam]', or in a clone with pip install '.[bam]'"
        )


@contextmanager
def htslib(file: Location, remedy: str = "copy it again") -> Iterator[Any]:
    """Gives pysam. Its failures become one clear error, and it prints no signed address."""
    check_installed(file)
    import pysam

    with _ONE_AT_A_TIME, as_damage(file, remedy):
        verbosity = pysam.set_verbosity(0)
        try:
            yield pysam
        finally:
            pysam.set_verbosity(verbosity)


@contextmanager
def as_damage(file: Location, remedy: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError) as error:
        cause = without_credentials(str(error))[:200]
        raise InputError(f"{file} is cut short or damaged ({cause}); {remedy}") from None


def address(file: Location, folder: str) -> str:
    """htslib has its own idea of credentials, so a large object is given to it as a signed URL."""
    if file.is_local:
        return file.url
    if file.is_modest:
        return copied(file, folder)
    if certificates := ssl.get_default_verify_paths().cafile:  # its wheel looks elsewhere
        os.environ.setdefault("CURL_CA_BUNDLE", certificates)
    if file.url.startswith(("http://", "https://")):
        return file.url
    fs, path = file.filesystem()
    try:
        return str(fs.sign(path, expiration=_SIGNED_FOR))
    except (NotImplementedError, AttributeError):
        return copied(file, folder)


def copied(file: Location, folder: str) -> str:
    with file.open() as source, open(path := f"{folder}/copy", "wb") as target:
        shutil.copyfileobj(source, target)
    return path
