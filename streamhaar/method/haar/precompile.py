"""Shortening HaarSeg's first run, by compiling its last kernels in a second process.

While the main process compiles and runs the scan, a second one runs this module as a script and
compiles the kernels of the reduce stage. They reach the main process through numba's disk cache.
If the second process is late or fails, the main process compiles them as usual.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from streamhaar.method.jit.notice import on_first_compilation


@contextmanager
def background_compilation() -> Iterator[None]:
    """Start the second process if any kernel has to be compiled within the `with` block.

    The process is terminated when the block ends.
    """
    with ExitStack() as stack:

        def start_process() -> None:
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                # Callbacks run in reverse order: first terminate, then wait.
                stack.callback(process.wait)
                stack.callback(process.terminate)

        stack.enter_context(on_first_compilation(start_process))
        yield


def compile_reduction() -> None:
    """Compile the kernels of the reduce stage, by running them on a scan of no samples."""
    # Imported only now, so that the main process can import this module without loading numba.
    from streamhaar.method.haar import records
    from streamhaar.method.haar.kernels.reduce import reduce_noise, reduce_segments
    from streamhaar.method.haar.kernels.scan import build_seams
    from streamhaar.method.haar.plan import make_plan
    from streamhaar.method.settings import Settings

    bounds = np.array([0, 1])
    plan = make_plan(Settings(), bounds, weighted=False, has_intensity=False)
    # Only the dtype and the number of dimensions of each array matter.
    tables = records.ScanTables(
        sizes=np.zeros((0, 1), np.int64),
        states=np.zeros((0, 1, 1), records.SUBBAND_STATE),
        spans=np.zeros((0, 1, 1, 1), np.int64),
        edges=np.zeros(0, records.EDGE),
        peaks=np.zeros(0, records.PEAK),
        parts=np.zeros(0, records.PART),
        differences=np.zeros(0, records.DIFFERENCE),
        tallies=np.zeros((0, 1, 1), np.int64),
    )
    seam_probes, _ = build_seams(tables, bounds, plan)
    reduce_segments(tables, tables, seam_probes, bounds, np.zeros((0, 2)), plan)
    reduce_noise(tables, np.zeros((0, 2), records.BRACKET), plan)


if __name__ == "__main__":
    gc.disable()  # The process is too short-lived to need garbage collection.
    compile_reduction()
