"""The argument and options of every command that takes a result."""

import inspect
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from streamhaar.cli import options
from streamhaar.cli.messages import say
from streamhaar_storage.options import SCALES

if TYPE_CHECKING:
    from streamhaar.result import Result


def takes_result(command: options.Command) -> options.Command:
    """The command gets the opened `Result` as `result`.

    A command that takes `encoding` itself, for a gene file, declares that option.
    """
    shares_encoding = "encoding" in inspect.signature(command).parameters

    @wraps(command)
    def run(result: str, more: tuple[str, ...], **arguments: Any) -> Any:
        from streamhaar.api import open_result

        reading = {name: arguments.pop(name) for name in ("samples", "scale", "starts", "genome")}
        reading["encoding"] = (
            arguments["encoding"] if shares_encoding else arguments.pop("encoding")
        )
        return command(result=open_result([result, *more], **reading), **arguments)

    encoding = options.value("--encoding", "NAME", "The files' legacy code page, such as cp1250.")
    return options.together(
        click.argument("result"),
        click.argument("more", metavar="[FILE]...", nargs=-1),
        options.value("--samples", "SHEET", "A table of what is known of each sample."),
        options.choice(
            "--scale",
            [scale for scale in SCALES if scale != "depth"],
            "For files of segments: the values' scale, if it is not log2.",
        ),
        click.option(
            "--starts",
            type=click.IntRange(0, 1),
            help="For files of segments: whether starts count from 0 or from 1.",
        ),
        options.genome,
        *([] if shares_encoding else [encoding]),
    )(run)


def with_calls(result: "Result") -> "Result":
    """Files of segments cannot keep calls, so those that lack them are called on each use."""
    if result.call_settings is None and result._selection.source.location is None:
        say("The segments have no calls, so they are called by levels; the files are not changed.")
        result.call("levels")
    return result
