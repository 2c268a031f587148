"""Running Zarr's local reads and writes wholly in the calling thread.

Zarr does all its checking and copying on one shared event loop, where Dask's threads would queue.
"""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class _SameThread(ThreadPoolExecutor):
    def submit(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        done: Future[T] = Future()
        try:
            done.set_result(function(*args, **kwargs))
        except Exception as error:
            done.set_exception(error)
        return done


def can_run_inline() -> bool:
    """Not where this thread has an event loop running, as a notebook's has."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return True
    return False


def run_inline(work: Coroutine[Any, Any, T]) -> T:
    loop = asyncio.new_event_loop()
    loop.set_default_executor(_SameThread())
    try:
        return loop.run_until_complete(work)
    finally:
        if left := asyncio.all_tasks(loop):  # other chunks, after one has failed
            for task in left:
                task.cancel()
            loop.run_until_complete(asyncio.gather(*left, return_exceptions=True))
        loop.close()
