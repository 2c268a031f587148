"""Every public name has a complete docstring, with an example that runs."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot as plt

import streamhaar as sh


def public_objects():
    """Return the public functions and classes, and the classes' methods and properties, by name."""
    exported = {name: getattr(sh, name) for name in sh.__all__}
    exported |= {f"plot.{name}": getattr(sh.plot, name) for name in sh.plot.__all__}
    objects = {}
    for name, value in exported.items():
        if inspect.isfunction(value):
            objects[name] = value
        elif inspect.isclass(value):
            objects[name] = value
            for member_name in vars(value):
                member = getattr(value, member_name, None)
                is_documentable = inspect.isroutine(member) or isinstance(member, property)
                if is_documentable and not member_name.startswith("_"):
                    objects[f"{name}.{member_name}"] = member
    return objects


def is_exception(value):
    return inspect.isclass(value) and issubclass(value, Exception)


def section(value, heading):
    """Return the indented text under a heading of a Google-style docstring, or ""."""
    docstring = inspect.cleandoc(value.__doc__ or "") + "\n"
    match = re.search(rf"^{heading}:\n((?:(?: .*)?\n)+)", docstring, re.MULTILINE)
    return match[1] if match else ""


PUBLIC = public_objects()
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isroutine(value)]
# An exception needs no example, but any that it has must run.
WITH_EXAMPLES = [
    name for name, value in PUBLIC.items() if not is_exception(value) or section(value, "Examples")
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described(name):
    function = PUBLIC[name]
    arguments = [name for name in inspect.signature(function).parameters if name != "self"]
    described = re.findall(r"^    \*{0,2}(\w+):", section(function, "Args"), re.MULTILINE)
    assert sorted(described) == sorted(arguments)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_is_returned_is_described(name):
    function = PUBLIC[name]
    returns_something = inspect.signature(function).return_annotation not in (None, "None")
    assert bool(section(function, "Returns").strip()) == returns_something


@pytest.mark.usefixtures("in_a_fresh_folder")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name):
    assert ">>>" in section(PUBLIC[name], "Examples")
    plt.switch_backend("agg")
    # The example starts with no names defined, as it would for a reader who copies it.
    docstring = inspect.cleandoc(PUBLIC[name].__doc__)
    example = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    try:
        outcome = runner.run(example, out=report.append)
    finally:
        plt.close("all")
    assert not outcome.failed, "".join(report)
