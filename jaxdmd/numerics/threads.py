"""Spreading work over the host's cores."""

import collections
import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")
# More threads only wait for the interpreter's lock.
_MOST_THREADS = 8
# Results that may wait for the caller. Each holds memory; too few would leave threads idle.
_MOST_AHEAD = 64
_limiting = threading.Lock()


def threaded(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on several cores, in order. LAPACK and XLA release the interpreter's lock."""
    device, context = jax.default_device.value, contextvars.copy_context()

    def work(item: Item) -> Result:
        # These settings are per thread.
        with jax.enable_x64(True), jax.default_device(device), np.errstate(all="ignore"):
            return function(item)

    pool = ThreadPoolExecutor(min(_cores(), _MOST_THREADS))
    started = collections.deque[Future[Result]]()
    try:
        for item in items:
            started.append(pool.submit(context.copy().run, work, item))
            while started and (started[0].done() or len(started) > _MOST_AHEAD):
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices: threads pay between them, not within one.

    BLAS has one count for the process, so only the first to come lowers it. A second would find
    the lowered count, and restore that.
    """
    # SciPy brings a BLAS of its own, which must be loaded to be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(1):
            yield
    finally:
        _limiting.release()


def _cores() -> int:
    """A container or a scheduler may allow fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
