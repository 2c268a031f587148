"""The public surface as data. To pin a release: python -m tests.releases.surface > COMMIT.json"""

import dataclasses
import inspect
import json

import click

import streamhaar as sh
from streamhaar.cli import main
from streamhaar_storage.options import ReadOptions


def _parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def _names():
    names = {name: getattr(sh, name) for name in sh.__all__}
    names |= {f"plot.{name}": getattr(sh.plot, name) for name in sh.plot.__all__}
    for owner in (sh.Result, sh.Segments):
        members = [*vars(owner), *getattr(owner, "__dataclass_fields__", ())]
        names |= {
            f"{owner.__name__}.{name}": vars(owner).get(name)
            for name in members
            if not name.startswith("_")
        }
    return {
        name: _parameters(thing) if inspect.isfunction(thing) else None
        for name, thing in names.items()
    }


def _flags(command):
    flags = {}
    for number, one in enumerate(command.params):
        plain = isinstance(one.default, str | int | float) and one.default is not False
        facts = {
            "default": one.default if plain else None,
            "required": one.required,
            "values": 0 if getattr(one, "is_flag", False) else one.nargs,
            "repeats": one.multiple,
            "choices": list(getattr(one.type, "choices", ())),
        }
        spellings = one.opts if isinstance(one, click.Option) else [f"argument {number + 1}"]
        flags |= dict.fromkeys(spellings, facts)
    return flags


def surface():
    return {
        "names": _names(),
        "read options": [field.name for field in dataclasses.fields(ReadOptions)],
        "commands": {name: _flags(command) for name, command in main.commands.items()},
    }


def _compact(value, depth):
    """A line for each name and each flag, so that a difference can be read."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value)
    lines = (f"{json.dumps(key)}: {_compact(one, depth - 1)}" for key, one in value.items())
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    print(_compact(surface(), 3))
