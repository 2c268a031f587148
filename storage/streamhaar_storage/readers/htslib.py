"""Access to htslib, through pysam, for BAM, CRAM and BCF files.

pysam is an optional dependency, so it is imported on first use. This module also turns its failures
into clear errors, and gives it a way to reach files in object stores.
"""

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
_PYSAM_LOCK = threading.RLock()

_SIGNED_URL_SECONDS = 24 * 3600


def check_bam_extra_installed(file: Location) -> None:
    """Raise an error that names `file` unless pysam and oxbow are installed."""
    if not (find_spec("pysam") and find_spec("oxbow")):
        raise InputError(
            f"{file}: BAM, CRAM and BCF need streamhaar's bam extra; install it with "
            "pip install 'streamhaar[bam]', or in a clone with pip install '.[bam]'"
        )


@contextmanager
def using_pysam(file: Location, remedy: str = "copy it again") -> Iterator[Any]:
    """Yield the pysam module for reading `file`, to one thread at a time.

    A failure within the block is reported as damage to the file, with the advice `remedy`. htslib's
    own messages are silenced, since they could show a signed URL.
    """
    check_bam_extra_installed(file)
    import pysam

    with _PYSAM_LOCK, reporting_damage(file, remedy):
        verbosity = pysam.set_verbosity(0)
        # htslib takes any bytes in a header, such as a path in Latin-1.
        error_handler = pysam.set_encoding_error_handler("backslashreplace")
        try:
            yield pysam
        finally:
            pysam.set_encoding_error_handler(error_handler)
            pysam.set_verbosity(verbosity)


@contextmanager
def reporting_damage(file: Location, remedy: str) -> Iterator[None]:
    """Turn a library's failure to read `file` into an `InputError` that ends with `remedy`."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError) as error:
        cause = without_credentials(str(error))[:200]
        raise InputError(f"{file} is cut short or damaged ({cause}); {remedy}") from None


def htslib_address(file: Location, folder: str) -> str:
    """Return a path or URL from which htslib can read the file.

    htslib finds credentials in its own way, so it is never given an object store's address. A small
    object is copied into the temporary `folder`. A large one is given as a signed URL, or is copied
    too if its store cannot sign one.
    """
    if file.is_local:
        return file.url
    if file.is_small_object:
        return copy_to_folder(file, folder)
    # pysam's wheel looks for the certificates elsewhere.
    if certificates := ssl.get_default_verify_paths().cafile:
        os.environ.setdefault("CURL_CA_BUNDLE", certificates)
    if file.url.startswith(("http://", "https://")):
        return file.url
    filesystem, path = file.filesystem()
    try:
        return str(filesystem.sign(path, expiration=_SIGNED_URL_SECONDS))
    except (NotImplementedError, AttributeError):
        return copy_to_folder(file, folder)


def copy_to_folder(file: Location, folder: str) -> str:
    """Copy the file into a local folder, under a fixed name, and return the copy's path."""
    path = f"{folder}/copy"
    with file.open() as source, open(path, "wb") as target:
        shutil.copyfileobj(source, target)
    return path
