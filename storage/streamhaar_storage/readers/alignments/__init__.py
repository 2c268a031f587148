"""BAM and CRAM files: what their headers say, where their reads lie, and their bases at sites."""

from collections.abc import Sequence

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.options import COUNTING, ReadOptions


def is_alignment(source: Input) -> bool:
    """By its name, so that thousands of other files are not opened for this."""
    return isinstance(source, Location) and source.name.lower().endswith((".bam", ".cram", ".sam"))


def alignments_among(inputs: Sequence[Input], options: ReadOptions) -> list[Location]:
    """All of them, or none."""
    every = [*inputs, *([Location(options.reference)] if options.reference else [])]
    names = [str(at) if isinstance(at, Location) else "the DataFrame" for at in every]
    kinds = [is_alignment(at) for at in every]
    if any(kinds) and not all(kinds):
        raise InputError(
            f"{names[kinds.index(True)]} holds reads, and {names[kinds.index(False)]} does not; "
            "give only BAM and CRAM files, or none"
        )
    if not any(kinds) and (given := [n for n in COUNTING if getattr(options, n) is not None]):
        raise InputError(f"{names[0]} is no .bam or .cram file, so leave out --{given[0]}")
    return [at for at in inputs if isinstance(at, Location) and kinds[0]]
