"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from streamhaar_storage.options import READ_FORMATS, SCALES, ReadOptions

Command = Callable[..., Any]


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def output(what: str, help: str) -> Callable[[Command], Command]:
    return click.option("-o", "--output", required=True, metavar=what, help=help)


force = click.option("--force", is_flag=True, help="Replace the output if it exists.")


def _column(name: str, help: str) -> Callable[[Command], Command]:
    return click.option(f"--{name}-column", metavar="NAME", help=help)


def reading(command: Command) -> Command:
    """Options for files. The command gets them as one argument, `read_options`."""

    @wraps(command)
    def run(**arguments: Any) -> Any:
        given = {field.name: arguments.pop(field.name) for field in fields(ReadOptions)}
        return command(read_options=ReadOptions(**given), **arguments)

    return together(
        click.option(
            "--format",
            type=click.Choice(READ_FORMATS),
            help="The files' format, if not recognised.",
        ),
        click.option(
            "--scale",
            type=click.Choice(SCALES),
            help="The values' scale. Neutral is 1 for linear, and 2 for copy-number.",
        ),
        click.option(
            "--probe-map", metavar="FILE", help="Positions, for files that only name their probes."
        ),
        click.option("--reference", metavar="FILE", help="A matched normal's read depth."),
        click.option("--encoding", metavar="NAME", help="A legacy code page, such as cp1250."),
        click.option(
            "--starts",
            type=click.IntRange(0, 1),
            help="Whether a table's starts count from 0 or from 1.",
        ),
        _column("chrom", "The column of chromosomes."),
        _column("position", "The column of positions or starts."),
        _column("end", "The column of ends."),
        _column("sample", "The column of sample names, in a long table."),
        click.option(
            "--value-column",
            "value_columns",
            multiple=True,
            metavar="NAME",
            help="A column to segment. Repeat it for several samples.",
        ),
        _column("weight", "The column of weights."),
        _column("error", "The column of errors; the weight is 1 / error^2."),
        _column("intensity", "The column of intensities."),
        click.option(
            "--channel-columns",
            nargs=2,
            metavar="TEST REFERENCE",
            help="Two raw channels: they give the intensity, and the ratio if there is none.",
        ),
    )(run)


def scheduling(command: Command) -> Command:
    """Options for where the work runs. The command runs with that scheduler current."""

    @wraps(command)
    def run(scheduler: str, workers: int | None, memory_limit: str | None, **arguments: Any) -> Any:
        from ..graph.cluster import scheduled

        with scheduled(scheduler, workers, memory_limit):
            return command(**arguments)

    return together(
        click.option(
            "--scheduler",
            default="threads",
            metavar="threads|processes|tcp://HOST:PORT",
            help="Where the work runs.",
        ),
        click.option(
            "--workers",
            type=click.IntRange(min=1),
            metavar="N",
            help="Threads or processes on this machine.  [default: one for each core]",
        ),
        click.option(
            "--memory-limit", metavar="SIZE", help="For the whole run on this machine, such as 2GB."
        ),
    )(run)
