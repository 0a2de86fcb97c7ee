"""Spreading work over the host's cores."""

import collections
import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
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
# For each `threaded` that this thread works for: whether its caller has stopped waiting.
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())


def threaded(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """`map` on several cores, in order. LAPACK and XLA release the interpreter's lock."""
    device, context = jax.default_device.value, contextvars.copy_context()
    outer, own = _abandoned.get(), threading.Event()
    context.run(_abandoned.set, (*outer, own))

    def work(item: Item) -> Result:
        stop_if_abandoned()
        # These settings are per thread.
        with jax.enable_x64(True), jax.default_device(device), np.errstate(all="ignore"):
            return function(item)

    if not threading.main_thread().is_alive():
        # Python starts no pool then, though a user's thread may go on serving queries.
        yield from map(work, items)
        return
    # Fewer within a task, whose siblings have theirs too.
    pool = ThreadPoolExecutor(min(thread_count(), max(_MOST_THREADS >> len(outer), 2)))
    started = collections.deque[Future[Result]]()
    try:
        for item in items:
            started.append(pool.submit(context.copy().run, work, item))
            while started and (started[0].done() or len(started) > _MOST_AHEAD):
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
    finally:
        own.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """For a long task of `threaded`, so that an interrupt or an early exit need not wait for it."""
    if any(event.is_set() for event in _abandoned.get()):
        raise CancelledError


def in_equal_parts(function: Callable[[np.ndarray], Result], count: int, parts: int) -> Result:
    """`function(np.arange(count))`, for one whose arrays have a row for each index, with a thread
    for each part. The last index fills them up to one shape, so that one program serves all."""
    indices = np.minimum(np.arange(count + -count % parts), count - 1).reshape(parts, -1)
    return jax.tree.map(lambda *own: np.concatenate(own)[:count], *threaded(function, indices))


def thread_count() -> int:
    return min(_cores(), _MOST_THREADS)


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
