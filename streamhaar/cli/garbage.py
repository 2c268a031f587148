"""Python's garbage collector, during short commands."""

import gc
from functools import partial

import click


def collect_garbage_seldom() -> None:
    """Until the command ends. Imports and compilation make many objects, and little garbage."""
    click.get_current_context().call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(50_000)
