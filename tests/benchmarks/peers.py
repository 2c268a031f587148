"""Running other segmenters, where they are installed. Each times itself, leaving out start-up."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

from tests.benchmarks import plain_numpy
from tests.benchmarks.measuring import seconds

HERE = Path(__file__).parent


@cache
def has_r_package(name):
    command = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def _cnvkit_python():
    return os.environ.get("CNVKIT_PYTHON", sys.executable)


@cache
def has_cnvkit():
    return not subprocess.run(
        [_cnvkit_python(), "-c", "import cnvlib"], capture_output=True
    ).returncode


def _run(command, y, bounds, **sides):
    """Seconds, and the index at which each segment starts."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"y": y, "bounds": bounds, **sides}.items():
            if values is not None:
                np.asarray(values, np.float64).tofile(Path(folder, name))
        subprocess.run([*command, folder], check=True, capture_output=True)
        elapsed, *starts = np.fromfile(Path(folder, "answer"))
    return elapsed, np.array(starts, int)


def authors_haarseg(y, bounds, weight=None, intensity=None):
    return _run(
        ["Rscript", HERE / "peers.R", "HaarSeg"], y, bounds, weight=weight, intensity=intensity
    )


def cbs(y, bounds, smooth=True):
    """DNAcopy's defaults. Each stretch between `bounds` is segmented as a sample of its own."""
    return _run(["Rscript", HERE / "peers.R", "smoothed CBS" if smooth else "CBS"], y, bounds)


def cnvkit_haar(y, bounds):
    return _run([_cnvkit_python(), HERE / "peer_cnvkit.py"], y, bounds)


def haarseg_timers(y, bounds, **variants):
    """The same method by others. `variants` are side information for the authors' package."""
    timers = {"plain NumPy": partial(seconds, partial(plain_numpy.segment, y, bounds))}
    if not has_r_package("HaarSeg"):
        print("The authors' R package, HaarSeg, is not installed.")
        return timers
    named = {"": ()} | {f", {name.replace('_', ' ')}": sides for name, sides in variants.items()}
    return timers | {
        f"authors' package{name}": lambda sides=sides: authors_haarseg(y, bounds, *sides)[0]
        for name, sides in named.items()
    }
