"""Running a query compiled: alone, or in chunks over all devices.

Each kernel also returns whether all times were valid, the parameter in range, and the prediction
within the data, so that the checks cost one small transfer and need no host callback.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from ..numerics.devices import WHOLE, mesh_for, on_one_cpu, replicated, together, whole
from ..uncertainty.terms import Uncertainty
from ..utils.checks import is_traced
from .arguments import check_ranges
from .surrogate import Surrogate, poisoned

# What the intermediate values of one chunk of a sweep may take: a CPU's cache, or a GPU's memory.
_CPU_CHUNK_BYTES = 2**21
_CHUNK_BYTES = 2**30
# From this many values on, NumPy decodes faster on a CPU, since it asks for huge memory pages.
_LARGE_OUTPUT = 2**20
_ALIGNMENT = 64


def predict(surrogate: Surrogate, mu: Any, t: Any) -> jax.Array:
    surrogate, mu, t = together(surrogate, mu, t)
    decode = not _decodes_on_host(surrogate, mu, t)
    return _finished(surrogate, _predict(surrogate, mu, t, decode), mu, t, decode)


def sweep(
    surrogate: Surrogate, mus: Any, t: Any, chunk: int | None, checked: bool = True
) -> jax.Array:
    """Unless it is `checked`, it neither raises nor warns, as under a JAX transformation."""
    if len(mus) == 0:
        return jnp.zeros((0, t.shape[-1], surrogate.channels), surrogate.decoder.dtype)
    surrogate, mus, t = together(surrogate, mus, t)
    decode = not (checked and _decodes_on_host(surrogate, mus, t))
    size = chunk or _chunk_size(surrogate, t.shape[-1], decode)
    result = _sweep(surrogate, mus, t, size, decode, mesh_for(surrogate, mus, t))
    return _finished(surrogate, result, mus, t, decode) if checked else result[0]


def estimate(uncertainty: Uncertainty, surrogate: Surrogate, mu: Any, t: Any) -> jax.Array:
    surrogate, uncertainty, mu, t = together(surrogate, uncertainty, mu, t)
    return _finished(surrogate, _estimate(uncertainty, surrogate, mu, t), mu, t, True)


@jax.jit
def time_range(surrogate: Surrogate, mu: Any) -> tuple[jax.Array, jax.Array]:
    return surrogate.clock.time_range(whole(mu).reshape(-1))


@jax.jit
def in_range(surrogate: Surrogate, mu: Any) -> Any:
    return surrogate.in_range(whole(mu).reshape(-1))


@partial(jax.jit, static_argnums=3)
def _predict(surrogate: Surrogate, mu: Any, t: Any, decode: bool) -> tuple[Any, Any]:
    point, t = whole(mu).reshape(-1), whole(t)
    valid = surrogate.cheapest.clock.covers(point, t)
    values, doubt = surrogate.cheapest.guarded(point, t)
    values = poisoned(values, valid)
    status = jnp.array([valid.all(), in_range(surrogate, mu), doubt is None or (doubt == 0).all()])
    return surrogate.decode(values) if decode else values, status


@jax.jit
def _estimate(uncertainty: Uncertainty, surrogate: Surrogate, mu: Any, t: Any) -> tuple[Any, Any]:
    point, t = whole(mu).reshape(-1), whole(t)
    valid = surrogate.clock.covers(point, t)
    values = uncertainty.estimate(
        surrogate.predictor, surrogate.decoder, surrogate.transport, point, t
    )
    return poisoned(values, valid), jnp.array([valid.all(), in_range(surrogate, mu), True])


@partial(jax.jit, static_argnums=(3, 4, 5))
def _sweep(
    surrogate: Surrogate, mus: Any, t: Any, most: int, decode: bool, mesh: Any
) -> tuple[Any, Any]:
    def one(shared: Any, row: Any) -> Any:
        surrogate, mus, t = shared
        return _predict(surrogate, mus[row], t[row] if t.ndim == 2 else t, decode)

    return over_points(one, (surrogate, whole(mus), whole(t)), len(mus), most, mesh)


def over_points(
    one: Callable[[Any, Any], Any], shared: Any, count: int, most: int, mesh: Any
) -> Any:
    """The values and the status of `one(shared, row)` for all rows, `most` at a time a device."""
    devices = 1 if mesh is None else mesh.size
    per_device = math.ceil(count / devices)
    # Equal chunks, so that there is one to compile. A size that divides the points saves a copy
    # of the result; otherwise the last point fills up.
    size = math.ceil(per_device / math.ceil(per_device / most))
    chunk = next((x for x in range(size, size // 2, -1) if per_device % x == 0), size)
    share = chunk * math.ceil(per_device / chunk)

    def local(shared: Any) -> Any:
        first = 0 if mesh is None else share * jax.lax.axis_index(mesh.axis_names)
        rows = jnp.minimum(first + jnp.arange(share), count - 1)
        return jax.lax.map(partial(one, shared), rows, batch_size=chunk if chunk > 1 else None)

    run: Callable[..., Any] = local
    if mesh is not None:
        by_row = PartitionSpec(mesh.axis_names)
        run = jax.shard_map(local, mesh=mesh, in_specs=WHOLE, out_specs=by_row, check_vma=False)
    values, status = jax.tree.map(lambda x: x if len(x) == count else whole(x)[:count], run(shared))
    if jax.process_count() > 1 and mesh is not None:
        return jax.tree.map(lambda x: replicated(x, mesh), (values, status))
    return values, status


def _chunk_size(surrogate: Surrogate, count: int, decode: bool) -> int:
    predictor = surrogate.cheapest
    values = predictor.working_values(count) + decode * count * surrogate.channels
    if surrogate.transport is not None:
        values += count * surrogate.transport.working_values
    return chunk_for(values, predictor.least_batch)


def chunk_for(values: int, least: int) -> int:
    """How many points to take at once, if each needs so many intermediate values."""
    if jax.default_backend() != "cpu":
        return max(_CHUNK_BYTES // (8 * values), 1)
    return max(_CPU_CHUNK_BYTES // (8 * values), least)


def _decodes_on_host(surrogate: Surrogate, mu: Any, t: Any) -> bool:
    large = t.shape[-1] * surrogate.channels >= _LARGE_OUTPUT
    product = surrogate.decoded is None and surrogate.transport is None
    return large and product and on_one_cpu() and not is_traced(surrogate, mu, t)


def _finished(surrogate: Surrogate, result: Any, mus: Any, t: Any, decoded: bool) -> jax.Array:
    values, status = result
    if isinstance(values, jax.core.Tracer):
        return values if decoded else jnp.asarray(surrogate.decode(values))
    check_ranges(surrogate, status, mus, t)
    if decoded:
        return values
    decoder = np.asarray(surrogate.decoder)
    rows = np.asarray(values, decoder.dtype).reshape(-1, len(decoder))
    # JAX adopts an aligned buffer without copying it.
    size = len(rows) * decoder.shape[1] * decoder.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    output = raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(decoder.dtype)
    np.matmul(rows, decoder, out=output.reshape(len(rows), -1))
    return jax.device_put(output.reshape(*values.shape[:-1], -1), may_alias=True)
