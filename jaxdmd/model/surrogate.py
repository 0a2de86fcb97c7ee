"""The arithmetic of a prediction: a route's reduced coordinates, checked and decoded."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..encoding.decoder import Decoder
from ..numerics.backend import Array, frozen, namespace, safe_sqrt
from ..predictor import AbstractPredictor, Rollout, Scenario, Times
from ..uncertainty.estimate import AbstractUncertainty, Cause, Term
from ..utils.pytree import pytree

# A parameter may pass its bounds by this share of their size, as rounding makes it do.
_SLACK = 1e-12

_PAST_END = Cause(
    "The run is predicted to have ended, and may go on", "Ask for times up to time_range(mu)[1]."
)


@pytree
class Surrogate:
    bounds: Float[Array, "2 param"]
    predictor: AbstractPredictor
    decoder: Decoder
    # Only from older files: a predictor of the channels themselves, beside that of the coordinates.
    decoded: AbstractPredictor | None = None
    limits: Float[Array, "2 channel"] | None = None
    # If runs end at times of their own: a query that passes the predicted end by at most this share
    # of the run gets the last state. The true end, which a user may know, is then valid.
    end_slack: Any = None

    @property
    def cheapest(self) -> AbstractPredictor:
        """The predictor whose coordinates `decode` takes."""
        return self.decoded or self.predictor

    def select(self, channels: Int[np.ndarray, " kept"]) -> "Surrogate":
        limits = None if self.limits is None else self.limits[:, channels]
        decoder = self.decoder.select(channels)
        return dataclasses.replace(self, decoder=decoder, decoded=None, limits=limits)

    def held_at_end(self) -> "Surrogate":
        """If runs end at times of their own, any later time gets the last state."""
        return self if self.end_slack is None else dataclasses.replace(self, end_slack=np.inf)

    def until_end(self, mu: Float[Array, " param"], t: Times) -> Times:
        if self.end_slack is None:
            return t
        first, last = self.predictor.time_range(mu)
        return jnp.where((t > last) & (t - last <= self.end_slack * (last - first)), last, t)

    def past_end(self, mu: Float[Array, " param"], t: Times) -> list[Term]:
        """A run that is held at its end may in truth have gone on as it came."""
        if self.end_slack is None:
            return []
        held = self.until_end(mu, t)
        # Without a limit, as in a study, a later time means that the run has ended.
        earlier = held - jnp.where(jnp.isfinite(self.end_slack), t - held, 0)
        both = self.predictor.rollout(mu, jnp.append(held, earlier)).coordinates
        return [Term(_PAST_END, jnp.subtract(*jnp.split(both, 2))[None])]

    def limited(self, values: Inexact[Array, "time channel"]) -> Inexact[Array, "time channel"]:
        """By `where`, so that a value on a limit keeps its whole derivative, and NaN stays NaN."""
        if self.limits is None:
            return values
        low, high = self.limits.astype(values.dtype)[:, None]
        return jnp.where(values < low, low, jnp.where(values > high, high, values))

    def sigma(self, variance: Float[Array, "time channel"]) -> Float[Array, "time channel"]:
        """No error is larger than the limits are apart."""
        values = safe_sqrt(variance)
        return values if self.limits is None else jnp.minimum(values, jnp.diff(self.limits, axis=0))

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


def error_terms(
    surrogate: Surrogate, uncertainty: AbstractUncertainty, mu: Any, t: Times, scenario: Any
) -> tuple[list[Term], Rollout]:
    """All terms of the estimate, and the prediction that they belong to."""
    predictor, held = surrogate.predictor, surrogate.until_end(mu, t)
    rollout = predictor.rollout(mu, held, scenario)
    terms = uncertainty.terms(predictor, mu, held, scenario, rollout)
    return terms + surrogate.past_end(mu, t), rollout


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
