"""Handing work to the current Dask scheduler in waves, so that no graph is ever large."""

from __future__ import annotations

import sys
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

from streamhaar_storage.deferred import dask
from streamhaar_storage.errors import DataWarning, warn
from streamhaar_storage.fs.s3_cache import invalidate_after_tasks

if TYPE_CHECKING:
    from dask.delayed import Delayed


PROGRESS = "streamhaar.progress"  # Dask setting: show bars, on a terminal
MEMORY_LIMIT = "streamhaar.memory-limit"  # Dask setting: bytes for the whole run
_TASKS_PER_THREAD = 64
_SHARED = "streamhaar-shared-"
_DIRECT = ContextVar("direct", default=False)


class Job(NamedTuple):
    task: Delayed
    size: int  # its share of the progress bar
    tasks: int = 1  # about how many tasks its graph has


class Shared:
    """What every task needs, such as a panel. It is made once, and a cluster is sent it once."""

    def __init__(self, make: Callable[[], Any], key: str | None = None) -> None:
        self._make, self._key = make, key or _SHARED + uuid.uuid4().hex
        self._lock, self._made = threading.Lock(), list[Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Shared, (self._make, self._key)

    def __call__(self) -> Any:
        with self._lock:
            self._made = self._made or [self._make()]
        return self._made[0]

    def task(self) -> Any:
        if is_direct():
            return self()
        from dask.delayed import Delayed

        return Delayed(self._key, {self._key: (self,)})


@contextmanager
def directly() -> Iterator[None]:
    """Each task runs as it is made, and stands for its answer. For small work on NumPy arrays."""
    token = _DIRECT.set(True)
    try:
        yield
    finally:
        _DIRECT.reset(token)


def is_direct() -> bool:
    return _DIRECT.get()


def current_client() -> Any:
    """The `distributed.Client` that Dask would use, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def thread_count() -> int:
    if is_direct():
        return 1
    if (client := current_client()) is not None:
        return max(sum(client.nthreads().values()), 1)
    from dask.system import CPU_COUNT

    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def memory_limit() -> int | None:
    """As the user set it for this machine's threads."""
    limit: int | None = None if is_direct() else dask.config.get(MEMORY_LIMIT, None)
    return limit


def progress_bar(total: int | None, title: str, unit: str) -> Any:
    if is_direct():
        return nullcontext(SimpleNamespace(update=lambda *_: None))
    from tqdm import tqdm

    hidden = None if dask.config.get(PROGRESS, False) else True  # None: unless on a terminal
    return tqdm(total=total, desc=title, unit=unit, leave=False, disable=hidden, delay=0.3)


def run_jobs(
    jobs: Iterable[Job], total: int, title: str, unit: str, at_once: int | None = None
) -> Iterator[Any]:
    """Each job's result, in order. With `at_once`, no more than that many run together."""
    if is_direct():
        yield from (job.task for job in jobs)
        return
    from dask.delayed import delayed

    client = current_client()
    running: deque[tuple[Any, int]] = deque()
    sent: dict[str, Any] = {}
    with progress_bar(total, title, unit) as bar:
        try:
            for wave in _waves(iter(jobs), at_once):
                together = delayed(list)([job.task for job in wave])
                size = sum(job.size for job in wave)
                if client is None:
                    results = together.compute()
                    invalidate_after_tasks()
                    yield from results
                    bar.update(size)
                    continue
                together = _without_shared(together, client, sent)
                # A second wave keeps the workers busy while the first one's last tasks end.
                running.append((client.compute(together, retries=1), size))
                if len(running) == 2:
                    yield from _oldest(running, bar)
            while running:
                yield from _oldest(running, bar)
        finally:
            if running:
                client.cancel([future for future, _ in running])
            invalidate_after_tasks()


def _without_shared(wave: Delayed, client: Any, sent: dict[str, Any]) -> Delayed:
    """The scheduler keeps what is `Shared`, so a worker that joins later gets it too."""
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
    from distributed import futures_of

    layers = dict(wave.dask.layers)
    for name, layer in layers.items():
        if keys := [key for key in layer if isinstance(key, str) and key.startswith(_SHARED)]:
            for key in (key for key in keys if key not in sent):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    (sent[key],) = futures_of(client.persist(Delayed(key, {key: layer[key]})))
            tasks = dict(layer) | {key: sent[key] for key in keys}
            layers[name] = MaterializedLayer(tasks, layer.annotations)
    return Delayed(wave.key, HighLevelGraph(layers, wave.dask.dependencies))


def _oldest(running: deque[tuple[Any, int]], bar: Any) -> Iterator[Any]:
    with _thread_given_up():
        results = running[0][0].result()
    invalidate_after_tasks()
    bar.update(running.popleft()[1])
    yield from results


@contextmanager
def _thread_given_up() -> Iterator[None]:
    """Inside a Dask task, the work that we wait for may need the very thread that we hold."""
    from distributed import rejoin, secede

    try:
        secede()
    except (AttributeError, KeyError, ValueError):  # not in a task, or it has seceded already
        seceded = False
    else:
        seceded = True
    try:
        yield
    finally:
        if seceded:
            rejoin()


def _waves(jobs: Iterator[Job], at_once: int | None = None) -> Iterator[list[Job]]:
    # Small at first, so that progress shows early. Spawning a pool for each wave is dear, though.
    per_thread = _TASKS_PER_THREAD if dask.config.get("scheduler", "") == "processes" else 16
    while wave := list(islice(jobs, 1)):
        room = per_thread * thread_count() - wave[0].tasks
        while room > 0 and len(wave) != at_once and (job := next(jobs, None)):
            wave.append(job)
            room -= job.tasks
        yield wave
        per_thread = min(2 * per_thread, _TASKS_PER_THREAD)


def warn_from_task(message: str) -> None:
    """A worker's warning would otherwise stay in its log."""
    if "distributed" in sys.modules:
        sys.modules["distributed"].warn(message, DataWarning)
    else:
        warn(message)
