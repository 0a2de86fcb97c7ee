"""The arithmetic of an error estimate."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from ..rbf import Cardinal
from ..routes.contract import AbstractPredictor
from ..utils.backend import Array, safe_sqrt, squared
from ..utils.pytree import pytree
from ..utils.sampling import blend, look_up


@pytree
class Uncertainty:
    """Errors that validation saw, kept as runs in the basis so that they decode like any run.

    Their squares add up to the variance of each channel at each time.
    """

    # How much a query owes to each run, and how far it is from them.
    cardinal: Cardinal
    # Leave-one-out errors per unit of the power function, and each run's share in them.
    interpolation: Inexact[Array, "sample phase rank"]
    levels: Float[Array, " run"]
    # Errors of each run's own forecast. A query inherits them with the weights of the runs.
    forecast: Inexact[Array, "sample run phase rank"]
    # Variances: of the noise left in a run, of a look-up halfway between samples, of all else.
    noise: Float[Array, " channel"]
    halfway: Float[Array, " channel"]
    floor: Float[Array, " channel"]
    # Each run's factors on `halfway`: for its resampling into the table, and for a look-up there.
    resampling: Float[Array, " run"]
    coarseness: Float[Array, " run"]

    def select(self, channels: np.ndarray) -> "Uncertainty":
        variances = {name: getattr(self, name)[channels] for name in ("noise", "halfway", "floor")}
        return dataclasses.replace(self, **variances)

    def plus(self, variance: Float[Array, " channel"]) -> "Uncertainty":
        return dataclasses.replace(self, floor=self.floor + variance)

    def level(self, mu: Float[Array, " param"]) -> Float[Array, ""]:
        """The factor on the leave-one-out errors: the power function, times how hard the nearby
        runs were to predict."""
        features = self.cardinal.features
        squares = ((features.scaling(mu[None]) - features.centres) ** 2).sum(axis=1)
        runs, dimension = features.centres.shape
        nearness = (squares + (0.5 * runs ** (-1 / dimension)) ** 2) ** -(1 + dimension / 2)
        local = nearness @ self.levels / nearness.sum()
        # A decaying kernel's power function levels off outside the data; the error does not.
        unit = features.scaling(mu[None])[0]
        outside = (jnp.maximum(jnp.abs(unit - 0.5) - 0.5, 0) ** 2).sum()
        return local * self.cardinal.variance(mu[None])[0] * (1 + 4 * outside)

    def estimate(
        self,
        predictor: AbstractPredictor,
        decoder: Inexact[Array, "rank channel"],
        mu: Float[Array, " param"],
        t: Float[Array, " time"],
    ) -> Float[Array, "time channel"]:
        weights, clock = self.cardinal.weights(mu[None])[0], predictor.clock
        positions = clock.positions(mu, t)
        samples = [
            jax.vmap(look_up, (0, None))(self.interpolation, positions) * safe_sqrt(self.level(mu)),
            jax.vmap(blend, (None, 0, None))(weights, self.forecast, positions),
        ]
        if isinstance(clock.step.basis, Cardinal):
            drift = safe_sqrt(clock.step.uncertainty * clock.step.basis.variance(mu[None]))[0]
            start = clock.at(mu).start
            both = predictor.coordinates(mu, jnp.append(t, start + (t - start) / (1 + drift)))
            samples.append(jnp.subtract(*jnp.split(both, 2))[None])

        def add(total: Any, sample: Any) -> tuple[Any, None]:
            return total + squared(jnp.matmul(sample, decoder, precision="highest")), None

        off_grid = self.coarseness @ weights**2 * jnp.sin(jnp.pi * positions) ** 2
        between = jnp.outer(self.resampling @ weights**2 + off_grid, jnp.asarray(self.halfway))
        constant = (self.noise * (weights**2).sum() + self.floor)[None]
        return safe_sqrt(jax.lax.scan(add, between + constant, jnp.concatenate(samples))[0])
