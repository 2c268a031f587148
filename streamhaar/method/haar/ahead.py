"""On a first run, a second process compiles the last kernels while the first is still scanning.

It hands them over through the cache. If it is late or fails, the first compiles them as usual.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from streamhaar.method.jit.notice import on_first_compilation


@contextmanager
def compiling_ahead() -> Iterator[None]:
    with ExitStack() as stack:

        def start() -> None:
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__]
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.callback(helper.wait)
                stack.callback(helper.terminate)

        stack.enter_context(on_first_compilation(start))
        yield


def compile_reduction() -> None:
    """By running it on no samples."""
    from streamhaar.method.haar.kernels.reduce import reduce_noise, reduce_segments
    from streamhaar.method.haar.kernels.seams import lay_seams
    from streamhaar.method.haar.plan import make_plan
    from streamhaar.method.haar.records import BRACKET, EDGE, PART, PEAK, TIE, TREND, Scan
    from streamhaar.method.settings import Settings

    bounds = np.array([0, 1])
    plan = make_plan(Settings(), bounds, weighted=False, has_intensity=False)
    sizes, spans, tallies = (np.zeros((0, *[1] * more), np.int64) for more in (1, 3, 2))
    edges, peaks, parts, ties = (np.zeros(0, row) for row in (EDGE, PEAK, PART, TIE))
    scan = Scan(sizes, np.zeros((0, 1, 1), TREND), spans, edges, peaks, parts, ties, tallies)
    rows, _ = lay_seams(scan, bounds, plan)
    reduce_segments(scan, scan, rows, bounds, np.zeros((0, 2)), plan)
    reduce_noise(scan, np.zeros((0, 2), BRACKET), plan)


if __name__ == "__main__":
    gc.disable()  # it is short-lived
    compile_reduction()
