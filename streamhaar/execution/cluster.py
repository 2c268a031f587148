"""The scheduler that the command line asks for."""

import logging
import re
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import dask.threaded
from dask.system import CPU_COUNT

from streamhaar_storage.errors import InputError
from streamhaar_storage.tasks import MEMORY_LIMIT, PROGRESS

_PROCESS_MEMORY = 400_000_000  # what Python, Dask and numba take, with room for one small read


@contextmanager
def scheduled(
    scheduler: str = "threads", workers: int | None = None, memory_limit: str | None = None
) -> Iterator[None]:
    limit = None if memory_limit is None else _bytes(memory_limit)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({PROGRESS: True}))
        if scheduler == "threads":
            spare = None if limit is None else limit - _PROCESS_MEMORY * 3 // 4
            count = workers or _affordable(spare, _PROCESS_MEMORY // 4)
            pool = ThreadPoolExecutor(count)
            stack.callback(pool.shutdown, cancel_futures=True)
            # Given by name, the scheduler would have Dask import all of `distributed`.
            settings = {"scheduler": dask.threaded.get, "pool": pool, "num_workers": count}
            stack.enter_context(dask.config.set(settings | {MEMORY_LIMIT: spare}))
        elif scheduler == "processes":
            stack.enter_context(
                _local_cluster(workers or _affordable(limit, _PROCESS_MEMORY), limit)
            )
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


def _bytes(text: str) -> int:
    try:
        limit = int(dask.utils.parse_bytes(text))
    except ValueError:
        limit = 0
    if limit < _PROCESS_MEMORY:
        raise InputError(
            f"--memory-limit must be a size of 400MB or more, such as 2GB; got {text!r}"
        )
    return limit


def _affordable(limit: int | None, each: int) -> int:
    return int(CPU_COUNT if limit is None else max(min(CPU_COUNT, limit // each), 1))


@contextmanager
def _local_cluster(workers: int, limit: int | None) -> Iterator[None]:
    from distributed import Client, LocalCluster

    if limit is not None and limit // workers < _PROCESS_MEMORY:
        raise InputError("each process needs 400MB; raise --memory-limit, or lower --workers")
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit="auto" if limit is None else limit // workers,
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
    """Ctrl-C reaches every process. The client answers it, and closes the workers in good order."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address)
    except OSError:
        raise InputError(f"no Dask scheduler answers at {address}; check the address") from None
