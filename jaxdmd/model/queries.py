"""Running a query compiled: alone, or in chunks over all devices.

Each kernel also returns a `Status`, so that the checks cost one small transfer and need no host
callback.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jaxtyping import Bool

from ..numerics.backend import Array
from ..numerics.devices import (
    WHOLE,
    devices,
    may_move_to_threads,
    mesh_for,
    on_one_cpu,
    replicated,
    together,
    whole,
)
from ..numerics.threads import in_equal_parts, thread_count
from ..predictor import Rollout, Scenario
from ..uncertainty.estimate import AbstractUncertainty, summed
from ..utils.checks import is_traced
from ..utils.memory import require_memory
from .surrogate import Surrogate, error_terms, poisoned, with_given_times

# What the intermediate values of one chunk of a sweep may take: a CPU's cache, or a GPU's memory.
_CPU_CHUNK_BYTES = 2**21
_CHUNK_BYTES = 2**30
# From this many values on, NumPy decodes faster on a CPU, since it asks for huge memory pages.
_LARGE_OUTPUT = 2**20
_ALIGNMENT = 64
# Asking for the free memory takes as long as a small query.
_CHECKED_BYTES = 2**27


class Status(NamedTuple):
    # Whether all times were valid, and whether the parameter was in range.
    flags: Bool[Array, "*point 2"]
    findings: Any


Answer = tuple[jax.Array, Status]


def predict(surrogate: Surrogate, mu: Any, t: Any, scenario: Scenario | None) -> Answer:
    surrogate, mu, t, scenario = together(surrogate, mu, t, scenario)
    require_room(surrogate, mu, t, 1)
    decode = not _decodes_on_host(surrogate, mu, t)
    values, status = _predict(surrogate, mu, t, scenario, decode)
    return values if decode else _decoded_on_host(surrogate, values), status


def sweep(
    surrogate: Surrogate, mus: Any, t: Any, scenario: Scenario | None, chunk: int | None
) -> Answer:
    surrogate, mus, t, scenario = together(surrogate, mus, t, scenario)
    decode = not _decodes_on_host(surrogate, mus, t)
    size = chunk or _chunk_size(surrogate, t.shape[-1], scenario, decode)
    mesh = mesh_for(surrogate, mus, t, scenario)
    require_room(surrogate, mus, t, math.ceil(len(mus) / (1 if mesh is None else mesh.size)))
    if chunk is None and mesh is None and (parts := _threads_for(surrogate, mus, t, scenario)) > 1:
        values, status = _sweep_in_threads(surrogate, mus, t, scenario, size, decode, parts)
    else:
        values, status = _sweep(surrogate, mus, t, scenario, size, decode, mesh)
    return values if decode else _decoded_on_host(surrogate, values), status


def require_room(surrogate: Surrogate, mus: Any, t: Any, points: int) -> None:
    """For the answers at so many points on one device. The work is split into chunks, but they
    cannot be. Under a transformation they may never be formed."""
    size = _answer_bytes(surrogate, t, points)
    if size >= _CHECKED_BYTES and not is_traced(surrogate, mus, t):
        remedy = "Ask for fewer points or times at once, or select the channels that you need."
        require_memory(
            size,
            "The answer to this query",
            remedy,
            jax.local_devices(backend=devices()[0].platform)[0],
        )


def _answer_bytes(surrogate: Surrogate, t: Any, points: int) -> int:
    decoder = surrogate.decoder
    return points * t.shape[-1] * decoder.channels * decoder.matrix.dtype.itemsize


@jax.jit
def estimate(
    surrogate: Surrogate,
    uncertainty: AbstractUncertainty,
    mu: Any,
    t: Any,
    scenario: Scenario | None,
) -> Answer:
    point, t, scenario = _gathered(mu, t, scenario)
    terms, rollout = error_terms(surrogate, uncertainty, point, t, scenario)
    values = surrogate.sigma(summed(terms, rollout.coordinates, surrogate.decoder))
    return poisoned(values, rollout.valid), _status(surrogate, point, rollout)


@jax.jit
def time_range(surrogate: Surrogate, mu: Any, scenario: Scenario | None) -> tuple[Any, Any]:
    first, last = surrogate.predictor.time_range(
        whole(mu).reshape(-1), jax.tree.map(whole, scenario)
    )
    return jnp.asarray(first, float), jnp.asarray(last, float)


@jax.jit
def in_range(surrogate: Surrogate, mu: Any) -> Any:
    return surrogate.in_range(whole(mu).reshape(-1))


def _gathered(mu: Any, t: Any, scenario: Scenario | None) -> tuple[Any, Any, Scenario | None]:
    return whole(mu).reshape(-1), whole(t), jax.tree.map(whole, scenario)


def _status(surrogate: Surrogate, point: Any, rollout: Rollout) -> Status:
    return Status(jnp.array([jnp.all(rollout.valid), surrogate.in_range(point)]), rollout.findings)


@partial(jax.jit, static_argnums=4)
def _predict(
    surrogate: Surrogate, mu: Any, t: Any, scenario: Scenario | None, decode: bool
) -> Answer:
    point, t, scenario = _gathered(mu, t, scenario)
    t = surrogate.until_end(point, t)
    rollout = surrogate.cheapest.rollout(point, with_given_times(t, scenario), scenario)
    values = poisoned(rollout.coordinates, rollout.valid)
    if decode:
        values = surrogate.limited(surrogate.with_given(surrogate.decode(values), t, scenario))
    return values, _status(surrogate, point, rollout)


@partial(jax.jit, static_argnums=(4, 5, 6))
def _sweep(
    surrogate: Surrogate,
    mus: Any,
    t: Any,
    scenario: Scenario | None,
    most: int,
    decode: bool,
    mesh: Any,
) -> Answer:
    def one(shared: Any, row: Any) -> Any:
        surrogate, mus, t, scenario = shared
        own = t[row] if t.ndim == 2 else t, scenario and scenario.row(row)
        return _predict(surrogate, mus[row], *own, decode)

    shared = surrogate, *jax.tree.map(lambda x: whole(jnp.asarray(x)), (mus, t, scenario))
    return _over_points(one, shared, len(mus), most, mesh, not surrogate.predictor.factorises)


def _threads_for(surrogate: Surrogate, mus: Any, t: Any, scenario: Scenario | None) -> int:
    """XLA keeps the loop of a simulation on one core. A large answer is not worth joining."""
    predictor = surrogate.cheapest
    simulates = predictor.least_batch > 1 and not predictor.factorises
    if not simulates or _answer_bytes(surrogate, t, len(mus)) >= _CHECKED_BYTES:
        return 1
    if not may_move_to_threads(surrogate, mus, t, scenario):
        return 1
    return min(thread_count(), len(mus) // predictor.least_batch)


def _sweep_in_threads(
    surrogate: Surrogate,
    mus: Any,
    t: Any,
    scenario: Scenario | None,
    most: int,
    decode: bool,
    parts: int,
) -> Answer:
    mus, t, scenario = jax.device_get((mus, t, scenario))

    def of_part(rows: np.ndarray) -> Answer:
        own = mus[rows], t[rows] if t.ndim == 2 else t, scenario and scenario.row(rows)
        return jax.device_get(_sweep(surrogate, *own, most, decode, None))

    return jax.device_put(in_equal_parts(of_part, len(mus), parts))


def _over_points(
    one: Callable[[Any, Any], Any], shared: Any, count: int, most: int, mesh: Any, may_fill: bool
) -> Any:
    """The values and the status of `one(shared, row)` for all rows, `most` at a time a device."""
    per_device = math.ceil(count / (1 if mesh is None else mesh.size))
    # Equal chunks, so that there is one to compile. A size that divides the points saves a copy
    # of the result; otherwise the last point fills up, or the rest is compiled apart.
    size = math.ceil(per_device / math.ceil(per_device / most))
    chunk = next((x for x in range(size, size // 2, -1) if per_device % x == 0), size)
    share = chunk * math.ceil(per_device / chunk) if may_fill else per_device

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


def _chunk_size(surrogate: Surrogate, count: int, scenario: Scenario | None, decode: bool) -> int:
    predictor, decoder = surrogate.cheapest, surrogate.decoder
    values = predictor.working_values(count, scenario) + decode * count * decoder.channels
    if decoder.transport is not None:
        values += count * decoder.transport.working_values
    most = max(_CHUNK_BYTES // (8 * values), 1)
    if jax.default_backend() != "cpu":
        return most
    return max(_CPU_CHUNK_BYTES // (8 * values), min(predictor.least_batch, most))


def _decodes_on_host(surrogate: Surrogate, mu: Any, t: Any) -> bool:
    large = t.shape[-1] * surrogate.decoder.channels >= _LARGE_OUTPUT
    product = (
        surrogate.decoded is None and surrogate.decoder.is_product and surrogate.limits is None
    )
    plain = large and product and not surrogate.predictor.driven
    return plain and on_one_cpu() and not is_traced(surrogate, mu, t)


def _decoded_on_host(surrogate: Surrogate, values: Any) -> jax.Array:
    if is_traced(values):
        return jnp.asarray(surrogate.decode(values))
    decoder = np.asarray(surrogate.decoder.matrix)
    rows = np.asarray(values, decoder.dtype).reshape(-1, len(decoder))
    # JAX adopts an aligned buffer without copying it.
    size = len(rows) * decoder.shape[1] * decoder.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    output = raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(decoder.dtype)
    np.matmul(rows, decoder, out=output.reshape(len(rows), -1))
    return jax.device_put(output.reshape(*values.shape[:-1], -1), may_alias=True)
