"""A reading option is obeyed or refused, and never passed over."""

from collections.abc import Iterable

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.text.files import TextFile

PLACES = ("chrom_column", "position_column", "end_column")
SIDES = ("weight_column", "error_column", "intensity_column", "channel_columns")
LAYOUT = (*PLACES, "sample_column", "probe_map")


def refuse_options(
    text: TextFile, options: ReadOptions, names: Iterable[str], to: str, starts: int | None = None
) -> None:
    """Refuse any of `names` that was given, and a --starts other than the format's own."""
    differs = starts is not None and options.starts not in (None, starts)
    for name in (*names, *["starts"] * differs):
        if getattr(options, name) not in (None, ()):
            flag = name.replace("value_columns", "value_column").replace("_", "-")
            raise text.error(None, f"--{flag} does not apply to {to}; leave it out")
