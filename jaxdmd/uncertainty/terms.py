"""The arithmetic of an error estimate."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..alignment import Clock
from ..encoding.transport import Transport
from ..numerics.backend import Array, namespace, safe_sqrt, squared
from ..numerics.sampling import blend, look_up
from ..rbf import Cardinal
from ..routes.contract import AbstractPredictor
from ..utils.pytree import pytree, static
from .coverage import Gaps
from .holes import Holes

# A decaying kernel's power function levels off outside the data, and the error does not. So the
# variance grows by this much at the distance of one box.
_GROWTH_OUTSIDE = 4


@pytree
class Kriging:
    """The power function, times how hard the nearby runs were to predict."""

    cardinal: Cardinal
    levels: Float[Array, " run"]
    # For the levels of one parameter: the others are held at this run's values, where they are
    # not NaN, so that only the distance from those levels counts.
    held: Float[Array, " param"] | None = None
    # With a geometric mean of the levels, a large error far away does not count.
    geometric: bool = static(default=False)

    def factor(self, mus: Float[Array, "query param"]) -> Float[Array, " query"]:
        xp = namespace(self, mus)
        near = nearness(self.cardinal, mus)
        local = xp.exp(near @ xp.log(self.levels)) if self.geometric else near @ self.levels
        if self.held is not None:
            mus = xp.where(xp.isnan(self.held)[None], mus, xp.nan_to_num(self.held)[None])
        outside = (xp.maximum(xp.abs(self.cardinal.scaling(mus) - 0.5) - 0.5, 0) ** 2).sum(axis=1)
        return local * self.cardinal.variance(mus) * (1 + _GROWTH_OUTSIDE * outside)


@pytree
class Growth:
    """The squared error with which the weights give a run's size, where that is better known from
    its logarithm. Small runs inherit this error from large ones, however well they test."""

    cardinal: Cardinal
    sizes: Float[Array, " run"]

    def factor(self, mus: Float[Array, "query param"]) -> Float[Array, " query"]:
        xp, weights = namespace(self, mus), self.cardinal.weights(mus)
        known = xp.exp(xp.minimum(weights @ xp.log(self.sizes), xp.log(self.sizes.max()) + 1))
        return (weights @ self.sizes - known) ** 2


def nearness(
    cardinal: Cardinal, mus: Float[Array, "query param"], blur: float = 0.5
) -> Float[Array, "query run"]:
    """Positive weights that sum to 1, and fall with the distance beyond `blur` spacings."""
    centres = cardinal.features.centres
    squares = ((cardinal.scaling(mus)[:, None] - centres[None]) ** 2).sum(axis=2)
    runs, dimension = centres.shape
    weights = (squares + (blur * runs ** (-1 / dimension)) ** 2) ** -(1 + dimension / 2)
    return weights / weights.sum(axis=1, keepdims=True)


@pytree
class ErrorTerm:
    """A source of error between the runs. `geometry.factor(mu)` scales both of its variances."""

    geometry: Kriging | Growth | Gaps | Holes
    # Errors, kept as runs in the basis so that they decode like any run. Their squares add up.
    samples: Inexact[Array, "sample phase rank"]
    # The relative variance of the clock's step, if this source touches it.
    drift: Any = None


@pytree
class Uncertainty:
    """Variances that add up to that of each channel at each time."""

    # How much a query owes to each run.
    cardinal: Cardinal
    terms: tuple[ErrorTerm, ...]
    # Errors of each run's own forecast. A query inherits them with the weights of the runs.
    forecast: Inexact[Array, "sample run phase rank"]
    # Variances: of the noise left in a run, of a look-up halfway between samples, of all else.
    noise: Float[Array, " channel"]
    halfway: Float[Array, " channel"]
    floor: Float[Array, " channel"]
    # Each run's factors on `halfway`: for its resampling into the table, and for a look-up there.
    resampling: Float[Array, " run"]
    coarseness: Float[Array, " run"]
    # Averages the weights of nearly repeated runs, if there are any.
    repeats: Float[Array, "run run"] | None = None

    def with_variances(self, change: Callable[[Any], Any]) -> "Uncertainty":
        """With `change` applied to each variance that is kept by channel."""
        variances = {name: change(getattr(self, name)) for name in ("noise", "halfway", "floor")}
        return dataclasses.replace(self, **variances)

    def select(self, channels: np.ndarray) -> "Uncertainty":
        return self.with_variances(lambda variance: variance[channels])

    def plus(self, variance: Float[Array, " channel"]) -> "Uncertainty":
        return dataclasses.replace(self, floor=self.floor + variance)

    def pooled(self, weights: Float[Array, "*query run"]) -> Float[Array, "*query run"]:
        """For errors that add up in squares. Near repeats get huge weights of opposite sign, which
        cancel the errors that they share. The rest shows when other runs are left out."""
        return weights if self.repeats is None else weights @ self.repeats

    def off_design(self, mus: Float[np.ndarray, "query param"]) -> Bool[np.ndarray, " query"]:
        gaps = [term.geometry for term in self.terms if isinstance(term.geometry, Gaps | Holes)]
        return np.any([np.zeros(len(mus), bool), *(x.contain(mus) for x in gaps)], axis=0)

    def factors(self, mus: Float[Array, "query param"]) -> Float[Array, "query term"]:
        return namespace(self, mus).stack([term.geometry.factor(mus) for term in self.terms], 1)

    def drift(self, clock: Clock, mus: Float[Array, "query param"], factors: Any) -> Any:
        """The relative variance of the clock's step, or None if the clock is exact."""
        step = clock.step
        parts = [x.drift * factors[:, k] for k, x in enumerate(self.terms) if x.drift is not None]
        if isinstance(step.basis, Cardinal):
            parts.append(step.uncertainty * step.basis.variance(mus))
        return sum(parts) if parts else None

    def estimate(
        self,
        predictor: AbstractPredictor,
        decoder: Inexact[Array, "rank column"],
        transport: Transport | None,
        mu: Float[Array, " param"],
        t: Float[Array, " time"],
    ) -> Float[Array, "time channel"]:
        weights, clock = self.cardinal.weights(mu[None])[0], predictor.clock
        positions, factors = clock.positions(mu, t), self.factors(mu[None])
        samples = [
            jax.vmap(look_up, (0, None))(term.samples, positions) * safe_sqrt(factor)
            for term, factor in zip(self.terms, factors[0], strict=True)
        ]
        samples.append(jax.vmap(blend, (None, 0, None))(weights, self.forecast, positions))
        coordinates, doubt = predictor.guarded(mu, t)
        if doubt is not None:
            samples.append(doubt[None])
        if (drift := self.drift(clock, mu[None], factors)) is not None:
            start = clock.at(mu).start
            slower = start + (t - start) / (1 + safe_sqrt(drift[0]))
            both = predictor.coordinates(mu, jnp.append(t, slower))
            samples.append(jnp.subtract(*jnp.split(both, 2))[None])

        if transport is None:
            errors = jnp.concatenate(samples)

            def variance(error: Any) -> Any:
                return squared(jnp.matmul(error, decoder, precision="highest"))

        else:
            # A misplaced feature is wrong on another side for each sign of the error.
            errors = jnp.concatenate([*samples, *(-x for x in samples)])
            predicted = transport.decode(coordinates, decoder)

            def variance(error: Any) -> Any:
                return squared(transport.decode(coordinates + error, decoder) - predicted) / 2

        squares = self.pooled(weights) ** 2
        off_grid = self.coarseness @ squares * jnp.sin(jnp.pi * positions) ** 2
        between = jnp.outer(self.resampling @ squares + off_grid, jnp.asarray(self.halfway))
        constant = (self.noise * squares.sum() + self.floor)[None]
        total, _ = jax.lax.scan(lambda x, y: (x + variance(y), None), between + constant, errors)
        return safe_sqrt(total)
