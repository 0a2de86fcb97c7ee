"""The arithmetic of a prediction: a route's reduced coordinates, checked and decoded."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Bool, Float, Inexact

from ..encoding.decoder import Decoder
from ..numerics.backend import Array, frozen, namespace
from ..predictor import AbstractPredictor, Scenario, Times
from ..utils.pytree import pytree

# A parameter may pass its bounds by this share of their size, as rounding makes it do.
_SLACK = 1e-12


@pytree
class Surrogate:
    bounds: Float[Array, "2 param"]
    predictor: AbstractPredictor
    decoder: Decoder
    # A predictor of the channels themselves, where they are so few that this is cheaper.
    decoded: AbstractPredictor | None = None

    @property
    def cheapest(self) -> AbstractPredictor:
        """The predictor whose coordinates `decode` takes."""
        return self.decoded or self.predictor

    def with_decoder(self, decoder: Decoder) -> "Surrogate":
        few = decoder.is_product and decoder.channels <= len(decoder.matrix)
        decoded = self.predictor.decoded(decoder.matrix) if few else None
        return dataclasses.replace(self, decoder=decoder, decoded=decoded)

    def in_range(self, mu: Float[Array, " param"]) -> Any:
        return within(self.bounds, mu[None])[0]

    def decode(self, coordinates: Inexact[Array, "time _"]) -> Inexact[Array, "time channel"]:
        if self.decoded is not None:
            return coordinates.astype(self.decoder.matrix.dtype)
        return self.decoder(coordinates)

    def with_given(
        self, values: Inexact[Array, "time+given channel"], t: Times, scenario: Scenario | None
    ) -> Inexact[Array, "time channel"]:
        """The states that were given come back as they are, with the prediction's slope in time.
        `values` are those at `with_given_times(t, scenario)`."""
        if scenario is None or (initial := scenario.initial) is None:
            return values
        given, kept = scenario.times[: len(initial)], self.decoder.kept
        rows = jnp.minimum(jnp.searchsorted(given, t), len(given) - 1)
        initial = (initial if kept is None else initial[:, kept]).astype(values.dtype)
        values, at_given = jnp.split(values, [len(t)])
        moved = values - at_given[rows]
        return jnp.where(
            (given[rows] == t)[:, None], initial[rows] + (moved - frozen(moved)), values
        )


def with_given_times(t: Times, scenario: Scenario | None) -> Times:
    if scenario is None or scenario.initial is None:
        return t
    return jnp.concatenate([t, scenario.times[: len(scenario.initial)]])


def within(bounds: Float[Array, "2 param"], mus: Float[Array, "query param"]) -> Any:
    low, high = bounds[:1], bounds[1:]
    slack = _SLACK * namespace(bounds).abs(bounds).max(axis=0, keepdims=True)
    return ((mus >= low - slack) & (mus <= high + slack)).all(axis=1)


def poisoned(values: Any, valid: Bool[Array, " time"]) -> Any:
    """NaN where not valid. A product, since `where` would give a harmless-looking derivative."""
    return values * jnp.where(valid, 1.0, jnp.nan)[:, None]
