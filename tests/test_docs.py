"""The examples in the docs run. A block marked `py` or `sh` needs what only the reader has."""

import os
import re
import shlex
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import streamhaar as sh
from tests.helpers import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(
        r"^```(python|console)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        else:
            for command in re.findall(r"^\$ streamhaar (.*)", code, re.MULTILINE):
                cli(*shlex.split(command, comments=True))
    assert names or list(tmp_path.iterdir())


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples/cohort.ipynb", as_version=4)
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, timeout=300).execute(
        cwd=str(tmp_path), env=environment | {"PATH": path}
    )
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4


def test_the_site_builds_with_every_public_name(tmp_path):
    command = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "--quiet",
        "--site-dir",
        tmp_path,
    ]
    subprocess.run(command, cwd=ROOT, check=True)
    reference = (tmp_path / "api/index.html").read_text()
    names = [*sh.__all__, *sh.plot.__all__]
    assert [
        name for name in names if not re.search(rf'id="streamhaar[\w.]*\.{name}"', reference)
    ] == ["__version__"]
