"""What goes wrong on the user's side. Messages name the file, the place and the remedy."""


class InputError(ValueError):
    """Bad data, settings or destination."""


class OutputExistsError(InputError, FileExistsError):
    """The destination exists, and replacing it was not asked for or is not allowed."""


class DamagedStoreError(InputError):
    """A chunk of a store is lost or unreadable."""


class DataWarning(UserWarning):
    """The work was done, but something in the data deserves a look."""


def some_of(names: list[str], most: int = 5) -> str:
    """A list of names that stays short enough for a message."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
