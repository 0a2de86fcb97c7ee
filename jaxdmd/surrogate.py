"""The arithmetic of a query: interpolate, forecast if need be, look up the times, decode."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool, Float, Inexact

from ._backend import Array, namespace
from ._pytree import pytree
from .clock import Clock
from .dmd import AbstractDMD
from .rbf import Cardinal
from .sampling import TAPS, look_up, pad, unpad


@pytree
class Surrogate:
    """Both routes. The table holds the runs at equal phase, padded for `look_up`: already
    forecast, or, where `dmd` is set, only as far as all were observed."""

    bounds: Float[Array, "2 param"]
    cardinal: Cardinal
    clock: Clock
    table: Inexact[Array, "run phase rank"]
    decoder: Inexact[Array, "rank channel"]
    dmd: AbstractDMD | None = None
    # `table @ decoder`, where there are so few channels that this is the smaller table.
    decoded: Inexact[Array, "run phase channel"] | None = None

    def with_decoder(self, decoder: Inexact[Array, "rank channel"]) -> "Surrogate":
        few = self.dmd is None and decoder.shape[1] <= decoder.shape[0]
        decoded = self.table @ decoder[None] if few else None
        return dataclasses.replace(self, decoder=decoder, decoded=decoded)

    def in_range(self, mu: Float[Array, " param"]) -> Any:
        low, high = self.bounds[0], self.bounds[1]
        slack = 1e-12 * namespace(self).abs(self.bounds).max(axis=0)
        return ((mu >= low - slack) & (mu <= high + slack)).all()

    def weights(self, mu: Float[Array, " param"]) -> Float[Array, " run"]:
        return self.cardinal.weights(mu[None])[0]

    def trajectory(self, weights: Float[Array, " run"]) -> Inexact[Array, "phase rank"]:
        """The padded run at a query, over all the clock's samples."""
        xp = namespace(self, weights)
        padded = xp.tensordot(weights, self.table, axes=1)
        run = unpad(padded)
        if self.dmd is None or len(run) >= self.clock.samples:
            return padded
        return pad(xp.concatenate([run, self.dmd._forecast(run, self.clock.samples - len(run))]))

    def coordinates(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> tuple[Inexact[Array, "time _"], Bool[Array, " time"]]:
        """What `decode` turns into a prediction, NaN at the times that are not valid."""
        values = _look_up(self, mu, t) if self.dmd is not None else _sum_runs(self, mu, t)
        valid = self.clock.positions(mu, t)[1]
        return poisoned(values, valid), valid

    def decode(self, coordinates: Inexact[Array, "time _"]) -> Inexact[Array, "time channel"]:
        coordinates = coordinates.astype(self.decoder.dtype)
        if self.decoded is not None:
            return coordinates
        return jnp.matmul(coordinates, self.decoder, precision="highest")

    def window(self, mu: Float[Array, " param"]) -> tuple[Inexact[Array, "time rank"], Any, Any]:
        """The run at `mu` as if it had been observed like the others, its start and its step."""
        xp, clock = namespace(self, mu), self.clock
        start, step, _ = (value[0] for value in clock.timing(mu[None]))
        first = xp.maximum(start, clock.first_time(start, step))
        offset = (first - start) / step
        length = xp.minimum(clock.window(mu[None])[0] / step, clock.samples - 1 - offset)
        spacing = length / (clock.observed - 1)
        positions = offset + spacing * xp.arange(clock.observed)
        return look_up(self.trajectory(self.weights(mu)), positions), first, spacing * step


def _look_up(surrogate: Surrogate, mu: Any, t: Any) -> Any:
    weights, positions = surrogate.weights(mu), surrogate.clock.positions(mu, t)[0]
    if surrogate.dmd is not None:
        return look_up(surrogate.trajectory(weights), positions)
    table = surrogate.table if surrogate.decoded is None else surrogate.decoded
    return blend(weights, table, positions)


_sum_runs = jax.custom_jvp(_look_up)


@partial(_sum_runs.defjvp, symbolic_zeros=True)
def _sum_runs_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    # Reversing a look-up is a scatter, several times slower than one forward pass a parameter.
    (surrogate, mu, t), (model_change, mu_change, t_change) = primals, tangents
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(model_change)):
        return jax.jvp(_look_up, primals, jax.tree.map(_instantiated, tangents))
    values = _look_up(surrogate, mu, t)
    change = jnp.zeros_like(values)
    if not isinstance(mu_change, SymbolicZero):
        for index, direction in enumerate(jnp.eye(len(mu))):
            slope = jax.jvp(lambda mu: _look_up(surrogate, mu, t), (mu,), (direction,))[1]
            change += slope * mu_change[index]
    if not isinstance(t_change, SymbolicZero):
        slope = jax.jvp(partial(_look_up, surrogate, mu), (t,), (jnp.ones_like(t),))[1]
        change += slope * t_change[:, None]
    return values, change


def _instantiated(tangent: Any) -> Any:
    if not isinstance(tangent, SymbolicZero):
        return tangent
    return np.zeros(tangent.shape, tangent.dtype)


def blend(
    weights: Float[Array, " run"],
    table: Inexact[Array, "run phase rank"],
    positions: Float[Array, " time"],
) -> Inexact[Array, "time rank"]:
    """The weighted sum of the runs at some positions, in the cheaper order."""
    if TAPS * len(positions) < table.shape[1] // 4:
        return jnp.tensordot(weights, jax.vmap(look_up, (0, None))(table, positions), axes=1)
    return look_up(jnp.tensordot(weights, table, axes=1), positions)


def poisoned(values: Any, valid: Bool[Array, " time"]) -> Any:
    """NaN where not valid. A product, since `where` would give a harmless-looking derivative."""
    return values * jnp.where(valid, 1.0, jnp.nan)[:, None]
