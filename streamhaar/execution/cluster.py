"""Set up the Dask scheduler that `--scheduler`, `--workers` and `--memory-limit` ask for."""

import logging
import re
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import dask
import dask.threaded
from dask.system import CPU_COUNT

from streamhaar_storage.errors import InputError
from streamhaar_storage.tasks import MEMORY_LIMIT, PROGRESS

# The least memory for a process: what Python, Dask and numba take, and room for one small block.
_PROCESS_BYTES = 400_000_000
_LIBRARY_BYTES = _PROCESS_BYTES * 3 // 4
_THREAD_BYTES = _PROCESS_BYTES // 4


@contextmanager
def use_scheduler(
    scheduler: str = "threads", workers: int | None = None, memory_limit: str | None = None
) -> Iterator[None]:
    """Within this context, run Dask tasks on the chosen scheduler, and show progress bars.

    Args:
        scheduler: "threads", "processes", or the address of a running scheduler.
        workers: How many threads or processes. The default is one for each core, or fewer if the
            memory limit requires.
        memory_limit: The memory for all of them together, such as "2GB".
    """
    limit = None if memory_limit is None else _parse_memory_limit(memory_limit)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({PROGRESS: True}))
        if scheduler == "threads":
            stack.enter_context(_thread_pool(workers, limit))
        elif scheduler == "processes":
            stack.enter_context(_local_cluster(workers, limit))
        elif re.fullmatch(r"(tcp|tls)://\S+:\d+", scheduler):
            if workers or limit:
                raise InputError(
                    "--workers and --memory-limit are for this machine; with a scheduler's "
                    "address, set them where its workers are started"
                )
            stack.enter_context(_connect(scheduler))
        else:
            raise InputError(
                f"--scheduler must be threads, processes or tcp://HOST:PORT; got {scheduler!r}"
            )
        yield


def _parse_memory_limit(text: str) -> int:
    try:
        limit = int(dask.utils.parse_bytes(text))
    except ValueError:
        limit = 0
    if limit < _PROCESS_BYTES:
        raise InputError(
            f"--memory-limit must be a size of 400MB or more, such as 2GB; got {text!r}"
        )
    return limit


def _affordable_workers(limit: int | None, bytes_each: int) -> int:
    """Return one worker for each core, or as many as fit in `limit` bytes, but at least one."""
    if limit is None:
        return int(CPU_COUNT)
    return int(max(min(CPU_COUNT, limit // bytes_each), 1))


@contextmanager
def _thread_pool(workers: int | None, limit: int | None) -> Iterator[None]:
    limit_for_data = None if limit is None else limit - _LIBRARY_BYTES
    threads = workers or _affordable_workers(limit_for_data, _THREAD_BYTES)
    pool = ThreadPoolExecutor(threads)
    settings = {
        # Given by name, the scheduler would make Dask import all of `distributed`.
        "scheduler": dask.threaded.get,
        "pool": pool,
        "num_workers": threads,
        MEMORY_LIMIT: limit_for_data,
    }
    try:
        with dask.config.set(settings):
            yield
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _local_cluster(workers: int | None, limit: int | None) -> Iterator[None]:
    from distributed import Client, LocalCluster

    processes = workers or _affordable_workers(limit, _PROCESS_BYTES)
    if limit is not None and limit // processes < _PROCESS_BYTES:
        raise InputError("each process needs 400MB; raise --memory-limit, or lower --workers")
    cluster = LocalCluster(
        n_workers=processes,
        threads_per_worker=1,
        memory_limit="auto" if limit is None else limit // processes,
        host="127.0.0.1",
        # Without an address, the scheduler's HTTP server would listen on every interface.
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        client.run(_ignore_interrupts)
        yield


def _ignore_interrupts() -> None:
    """Leave Ctrl-C, which reaches every process, to the client. It closes the workers cleanly."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> AbstractContextManager[Any]:
    from distributed import Client

    try:
        return Client(address)
    except OSError:
        raise InputError(f"no Dask scheduler answers at {address}; check the address") from None
