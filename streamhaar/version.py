from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def code_identity() -> str:
    """Main is released whatever its version number, so only the code tells releases apart."""
    from streamhaar_storage.fs import identity

    packages = (Path(file).parent for file in (__file__, identity.__file__))
    files = (file for package in packages for file in sorted(package.rglob("*")))
    kinds = (".py", ".js", ".html", ".css")
    return identity.digest([file.read_bytes() for file in files if file.suffix in kinds])
