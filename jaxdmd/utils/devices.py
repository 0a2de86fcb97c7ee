"""Spreading work over JAX's devices and the host's cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Item = TypeVar("Item")
Result = TypeVar("Result")
ROWS = PartitionSpec("rows")
WHOLE = PartitionSpec()


def mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("rows",))


def on_one_cpu() -> bool:
    return jax.device_count() == 1 and jax.default_backend() == "cpu"


def place(array: np.ndarray, spec: PartitionSpec) -> jax.Array:
    """Put an array, which every process has, on all devices."""
    sharding = NamedSharding(mesh(), spec)
    return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)


def replicated(array: jax.Array) -> jax.Array:
    """Gather the result of a sharded computation, so that every process can read it."""
    return jax.lax.with_sharding_constraint(array, NamedSharding(mesh(), WHOLE))


@jax.jit
def product(left: jax.Array, right: jax.Array) -> jax.Array:
    return replicated(jnp.matmul(left, right, precision="highest"))


class Block:
    """A block of snapshots, with its rows spread over the devices.

    On a single CPU it stays a NumPy view: BLAS reads that in place, where JAX would copy it.
    """

    def __init__(self, values: np.ndarray) -> None:
        self.rows = len(values)
        self._spare = -self.rows % jax.device_count()
        self._values: Any = values
        if not on_one_cpu():
            with jax.ensure_compile_time_eval():
                self._values = place(np.pad(values, ((0, self._spare), (0, 0))), ROWS)

    def times(self, right: np.ndarray) -> np.ndarray:
        if on_one_cpu():
            return self._values @ right
        with jax.ensure_compile_time_eval():
            return np.asarray(product(self._values, place(right, WHOLE)))[: self.rows]

    def combined(self, left: np.ndarray) -> np.ndarray:
        if on_one_cpu():
            return left @ self._values
        with jax.ensure_compile_time_eval():
            padded = place(np.pad(left, ((0, 0), (0, self._spare))), WHOLE)
            return np.asarray(product(padded, self._values))


def threaded(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map` on several cores, in order. LAPACK releases the interpreter's lock."""

    def work(item: Item) -> Result:
        # Both settings are per thread.
        with jax.enable_x64(True), np.errstate(all="ignore"):
            return function(item)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
