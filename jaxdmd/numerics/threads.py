"""Spreading work over the host's cores."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
# More threads only wait for the interpreter's lock.
_MOST_THREADS = 8
_limiting = threading.Lock()


def threaded(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on several cores, in order. LAPACK and XLA release the interpreter's lock."""
    device, context = jax.default_device.value, contextvars.copy_context()

    def work(item: Item) -> Result:
        # These settings are per thread.
        with jax.enable_x64(True), jax.default_device(device), np.errstate(all="ignore"):
            return function(item)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        yield from pool.map(lambda item: context.copy().run(work, item), items)
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices: threads pay between them, not within one.

    BLAS has one count for the process, so only the first to come lowers it. A second would find
    the lowered count, and restore that.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1):
            yield
    finally:
        _limiting.release()
