"""The columns of `segments()`, at full precision."""

from .export import Export, write_line, write_rows


def write(export: Export) -> None:
    with export.open() as file:
        for number, (_, _, frame) in enumerate(export.frames()):
            if number == 0:
                write_line(file, *frame)
            write_rows(file, *frame.values())
