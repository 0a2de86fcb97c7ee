"""The arithmetic of an error estimate."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Inexact

from ._backend import Array, safe_sqrt, squared
from ._pytree import pytree
from .rbf import Cardinal
from .sampling import look_up
from .surrogate import Surrogate, blend, poisoned


@pytree
class Uncertainty:
    """Errors that validation saw, kept as runs in the basis so that they decode like any run.

    Their squares add up to the variance of each channel at each time.
    """

    # Leave-one-out errors per unit of the power function, and each run's share in them.
    interpolation: Inexact[Array, "sample phase rank"]
    levels: Float[Array, " run"]
    # Errors of each run's own forecast. A query inherits them with the weights of the runs.
    forecast: Inexact[Array, "sample run phase rank"]
    # Variances: of the noise left in a run, of a look-up halfway between samples, of all else.
    variances: Float[Array, "3 channel"]
    # Each run's factor on the second: for its resampling into the table, and for a look-up there.
    roughness: Float[Array, "2 run"]

    def plus(self, variance: Float[Array, " channel"]) -> "Uncertainty":
        return dataclasses.replace(self, variances=jnp.asarray(self.variances).at[2].add(variance))

    def level(self, surrogate: Surrogate, mu: Float[Array, " param"]) -> Float[Array, ""]:
        """The factor on the leave-one-out errors: the power function, times how hard the nearby
        runs were to predict."""
        features = surrogate.cardinal.features
        squares = ((features.scaling(mu[None]) - features.centres) ** 2).sum(axis=1)
        runs, dimension = features.centres.shape
        nearness = (squares + (0.5 * runs ** (-1 / dimension)) ** 2) ** -(1 + dimension / 2)
        local = nearness @ self.levels / nearness.sum()
        # A decaying kernel's power function levels off outside the data; the error does not.
        unit = features.scaling(mu[None])[0]
        outside = (jnp.maximum(jnp.abs(unit - 0.5) - 0.5, 0) ** 2).sum()
        return local * surrogate.cardinal.variance(mu[None])[0] * (1 + 4 * outside)

    def estimate(
        self, surrogate: Surrogate, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> tuple[Float[Array, "time channel"], Bool[Array, " time"]]:
        weights = surrogate.weights(mu)
        positions, valid = surrogate.clock.positions(mu, t)
        samples = [
            jax.vmap(look_up, (0, None))(self.interpolation, positions)
            * safe_sqrt(self.level(surrogate, mu)),
            jax.vmap(blend, (None, 0, None))(weights, self.forecast, positions),
        ]
        step = surrogate.clock.step
        if isinstance(step.basis, Cardinal):
            drift = safe_sqrt(step.uncertainty * step.basis.variance(mu[None]))[0]
            run = surrogate.trajectory(weights)
            samples.append((look_up(run, positions / (1 + drift)) - look_up(run, positions))[None])

        def add(total: Any, sample: Any) -> tuple[Any, None]:
            return total + squared(jnp.matmul(sample, surrogate.decoder, precision="highest")), None

        noise, halfway, floor = self.variances
        always, off_grid = self.roughness @ weights**2
        between = jnp.outer(always + off_grid * jnp.sin(jnp.pi * positions) ** 2, halfway)
        start = between + (noise * (weights**2).sum() + floor)[None]
        variance = jax.lax.scan(add, start, jnp.concatenate(samples))[0]
        return poisoned(safe_sqrt(variance), valid), valid
