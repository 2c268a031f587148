"""The columns of `segments()`, at full precision."""

from streamhaar_storage.lazy import Array
from streamhaar_storage.writers.export import Export, text_rows, write_line


def write(export: Export) -> None:
    with export.open() as file:
        for number, (header, lines) in enumerate(export.answers(_lines)):
            if number == 0:
                write_line(file, *header)
            file.write(lines)


def _lines(_: Array, frame: dict[str, Array]) -> tuple[list[str], bytes]:
    return list(frame), text_rows(*frame.values())
