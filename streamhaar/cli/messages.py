"""What the command line says on standard error, and how it ends."""

import errno
import functools
import logging
import os
import signal
import threading
import time
import warnings
from typing import Any, NoReturn

import click

from streamhaar.method.jit import notice
from streamhaar_storage.errors import DataWarning, InputError, format_count
from streamhaar_storage.fs.location import without_credentials

_COMPILING = "Compiling for this processor. It takes a while, but only the first time."
_BAD_PATH = FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError


def say(message: object) -> None:
    """Names from users' files reach the terminal as text, never as control codes."""
    text = without_credentials(str(message))
    click.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in text), err=True)


def summarise(output: object, **counts: int) -> None:
    seconds = time.monotonic() - click.get_current_context().meta["started"]
    things = ", ".join(format_count(n, name[:-1]) for name, n in counts.items())
    say(f"Wrote {output}: {things}, in {seconds:.1f} s")


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of a user's work

    def invoke(self, ctx: click.Context) -> Any:
        ctx.meta["started"] = time.monotonic()
        log, handler = logging.getLogger("streamhaar"), _Log()
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        ctx.call_on_close(lambda: log.removeHandler(handler))
        ctx.with_resource(notice.on_first_compilation(lambda: say(_COMPILING)))
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", DataWarning)
                once = functools.cache(say)  # several tables may find the same fault
                warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            _fail("interrupted; run the same command again to finish", 1)
        except Exception as error:
            if os.environ.get("STREAMHAAR_DEBUG"):
                raise
            _fail(*_explain(error))


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        cause = f"{where}{error.strerror or error}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return f"{cause}; make room for the output and in TMPDIR, then run it again", 1
        if isinstance(error, (*_BAD_PATH, PermissionError)):
            return f"{cause}; check the path and your access to it", 2
    return f"{type(error).__name__}: {error} (set STREAMHAAR_DEBUG=1 to see where)", 1


def _fail(message: str, status: int) -> NoReturn:
    say(f"error: {message}")
    raise SystemExit(status)
