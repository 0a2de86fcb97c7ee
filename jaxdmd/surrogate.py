"""The arithmetic of a query: interpolate, forecast if need be, look up the times, decode."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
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

    def in_range(self, mu: Float[Array, " param"]) -> Bool[Array, ""]:
        low, high = self.bounds[0], self.bounds[1]
        slack = 1e-12 * jnp.maximum(jnp.abs(low), jnp.abs(high))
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
        weights = self.weights(mu)
        positions, valid = self.clock.positions(mu, t)
        if self.dmd is not None:
            values = look_up(self.trajectory(weights), positions)
        else:
            values = blend(weights, self.table if self.decoded is None else self.decoded, positions)
        return poisoned(values, valid), valid

    def decode(self, coordinates: Inexact[Array, "time _"]) -> Inexact[Array, "time channel"]:
        coordinates = coordinates.astype(self.decoder.dtype)
        if self.decoded is not None:
            return coordinates
        return jnp.matmul(coordinates, self.decoder, precision="highest")

    def predict(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> tuple[Inexact[Array, "time channel"], Bool[Array, " time"]]:
        coordinates, valid = self.coordinates(mu, t)
        return self.decode(coordinates), valid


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
