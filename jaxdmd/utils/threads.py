"""Spreading work over the host's cores."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
# More threads only wait for the interpreter's lock.
_MOST_THREADS = 8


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


class _BlasLimit:
    """BLAS has one thread count for the process. Whoever comes first lowers it, and whoever leaves
    last restores it: each for itself would restore what another had lowered."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limits: Any = None

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._limits = self._limits or threadpool_limits(1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limits.restore_original_limits()
                    self._limits = None


# For small matrices: threads pay between them, not within one.
one_blas_thread = _BlasLimit()
