"""Checking a query's arguments, and running it compiled, alone or in batches."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ._backend import namespace
from ._devices import ROWS, WHOLE, mesh, replicated
from .surrogate import Surrogate
from .uncertainty import Uncertainty

# What the intermediate values of one chunk of a sweep may take: a CPU's cache, or a GPU's memory.
_CHUNK_BYTES = {"cpu": 2**21}
_DEFAULT_CHUNK_BYTES = 2**30


def as_real(name: str, values: Any) -> Any:
    if isinstance(values, jax.Array) and values.dtype == float:
        return values
    xp = namespace(values)
    array = xp.asarray(values)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} holds {array.dtype}. Give real numbers.")
    return xp.asarray(array, dtype=float)


def one_point(mu: Any, dimension: int) -> Any:
    point = as_real("mu", mu)
    if point.shape != (dimension,) and not (dimension == 1 and point.ndim == 0):
        raise ValueError(
            f"mu has shape {point.shape}, but the model has {dimension} parameter(s). Give one "
            f"point of shape ({dimension},); for several points use sweep."
        )
    return point


def many_points(mus: Any, dimension: int) -> Any:
    points = as_real("mus", mus)
    if points.shape[1:] != (dimension,) and not (dimension == 1 and points.ndim == 1):
        raise ValueError(
            f"mus has shape {points.shape}, but the model has {dimension} parameter(s). Give one "
            f"row a point, (q, {dimension}); for one point use predict."
        )
    return points.reshape(len(points), dimension)


def times(t: Any, rows: int | None = None) -> Any:
    """A time or a vector of times, or for a sweep also one row a point."""
    values = as_real("t", t)
    if values.ndim > 1 and (values.ndim, len(values)) != (2, rows):
        each = "" if rows is None else f", or one row for each of the {rows} points"
        raise ValueError(f"t has shape {values.shape}. Give a vector of times{each}.")
    return values


def _status(surrogate: Surrogate, mu: Any, valid: Any) -> Any:
    """Whether all times are valid, and whether `mu` is in range: one transfer tells both."""
    return jnp.array([valid.all(), surrogate.in_range(mu)])


@jax.jit
def predict(surrogate: Surrogate, mu: Any, t: Any) -> tuple[Any, Any]:
    values, valid = surrogate.predict(mu.reshape(-1), t.reshape(-1))
    return values, _status(surrogate, mu.reshape(-1), valid)


@jax.jit
def estimate(uncertainty: Uncertainty, surrogate: Surrogate, mu: Any, t: Any) -> tuple[Any, Any]:
    values, valid = uncertainty.estimate(surrogate, mu.reshape(-1), t.reshape(-1))
    return values, _status(surrogate, mu.reshape(-1), valid)


def chunk_size(surrogate: Surrogate, count: int) -> int:
    table = surrogate.table if surrogate.decoded is None else surrogate.decoded
    values = (surrogate.clock.samples + count) * table.shape[2] + count * surrogate.decoder.shape[1]
    if surrogate.dmd is not None:
        # The lifted run and its factors, at a few hundred columns.
        values += 4 * 256 * table.shape[1]
    return max(_CHUNK_BYTES.get(jax.default_backend(), _DEFAULT_CHUNK_BYTES) // (8 * values), 1)


@partial(jax.jit, static_argnums=3)
def sweep(surrogate: Surrogate, mus: Any, t: Any, chunk: int) -> tuple[Any, Any]:
    count, devices = len(mus), jax.device_count()
    per_device = max(-(-count // devices), 1)
    chunks = -(-per_device // chunk)
    # Equal chunks, so that there is one to compile; the last point fills them up.
    chunk = _near_divisor(per_device, -(-per_device // chunks))
    rows = jnp.minimum(jnp.arange(devices * chunk * -(-per_device // chunk)), count - 1)

    def local(surrogate: Surrogate, mus: Any, t: Any, rows: Any) -> Any:
        def one(row: Any) -> Any:
            return predict(surrogate, mus[row], t[row] if t.ndim == 2 else t)

        return jax.lax.map(one, rows, batch_size=chunk)

    run: Callable[..., Any] = local
    if devices > 1:
        specs = (WHOLE, WHOLE, WHOLE, ROWS)
        run = jax.shard_map(local, mesh=mesh(), in_specs=specs, out_specs=ROWS, check_vma=False)
    values, status = (result[:count] for result in run(surrogate, mus, t, rows))
    if jax.process_count() > 1:
        values, status = replicated(values), replicated(status)
    return values, status


def _near_divisor(count: int, size: int) -> int:
    """A chunk near `size` that divides `count`, if there is one: it saves copying the result."""
    return next((chunk for chunk in range(size, size // 2, -1) if count % chunk == 0), size)
