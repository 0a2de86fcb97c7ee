"""The arithmetic of a prediction: a route's reduced coordinates, checked and decoded."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..alignment import Clock
from ..encoding.transport import Transport
from ..numerics.backend import Array, namespace
from ..routes.contract import AbstractPredictor
from ..utils.pytree import pytree

# A parameter may pass its bounds by this share of their size, as rounding makes it do.
_SLACK = 1e-12


class Window(NamedTuple):
    states: Inexact[Array, "time rank"]
    start: Any
    step: Any


@pytree
class Surrogate:
    bounds: Float[Array, "2 param"]
    predictor: AbstractPredictor
    # Its columns are the channels, or what `transport` makes them from.
    decoder: Inexact[Array, "rank column"]
    # A predictor of the channels themselves, where they are so few that this is cheaper.
    decoded: AbstractPredictor | None = None
    transport: Transport | None = None

    @property
    def channels(self) -> int:
        return self.decoder.shape[1] if self.transport is None else len(self.transport.order)

    @property
    def clock(self) -> Clock:
        return self.predictor.clock

    @property
    def cheapest(self) -> AbstractPredictor:
        """The predictor whose coordinates `decode` takes."""
        return self.decoded or self.predictor

    def with_decoder(self, decoder: Inexact[Array, "rank channel"]) -> "Surrogate":
        rank, channels = decoder.shape
        decoded = self.predictor.decoded(decoder) if channels <= rank else None
        return dataclasses.replace(self, decoder=decoder, decoded=decoded)

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Surrogate":
        if self.transport is None:
            return self.with_decoder(self.decoder[:, channels])
        transport = self.transport.select(channels)
        if transport.frames:
            return dataclasses.replace(self, transport=transport)
        at_rest = self.decoder[:, transport.still[transport.order]]
        return dataclasses.replace(self, transport=None).with_decoder(at_rest)

    def in_range(self, mu: Float[Array, " param"]) -> Any:
        return within(self.bounds, mu[None])[0]

    def decode(self, coordinates: Inexact[Array, "time _"]) -> Inexact[Array, "time channel"]:
        coordinates = coordinates.astype(self.decoder.dtype)
        if self.transport is not None:
            return self.transport.decode(coordinates, self.decoder)
        if self.decoded is not None:
            return coordinates
        return jnp.matmul(coordinates, self.decoder, precision="highest")

    def window(self, mu: Float[Array, " param"]) -> Window:
        """The run at `mu`, as if it had been observed like the others."""
        xp, clock = namespace(self, mu), self.clock
        timing = clock.at(mu)
        first = xp.maximum(timing.start, timing.first)
        end = timing.start + clock.span(mu[None], timing.step[None])[0]
        step = xp.minimum(clock.window(mu[None])[0], end - first) / (clock.observed - 1)
        times = first + step * xp.arange(clock.observed)
        return Window(self.predictor.coordinates(mu, times), first, step)


def within(bounds: Float[Array, "2 param"], mus: Float[Array, "query param"]) -> Any:
    low, high = bounds[:1], bounds[1:]
    slack = _SLACK * namespace(bounds).abs(bounds).max(axis=0, keepdims=True)
    return ((mus >= low - slack) & (mus <= high + slack)).all(axis=1)


def poisoned(values: Any, valid: Bool[Array, " time"]) -> Any:
    """NaN where not valid. A product, since `where` would give a harmless-looking derivative."""
    return values * jnp.where(valid, 1.0, jnp.nan)[:, None]
