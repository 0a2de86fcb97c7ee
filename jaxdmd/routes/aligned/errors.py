"""The terms of the error estimate that held-out runs and backtests give."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float, Inexact

from ...alignment import Clock
from ...alignment.curves import Curve
from ...numerics.backend import Array, namespace, safe_sqrt
from ...numerics.sampling import blend, look_up
from ...predictor import Point, Rollout, Times
from ...rbf import Cardinal
from ...uncertainty.coverage import Gaps
from ...uncertainty.estimate import UNRESOLVED, Cause, Term
from ...uncertainty.holes import Holes
from ...utils.pytree import pytree, static
from .predictor import ClockedPredictor

# A decaying kernel's power function levels off outside the data, and the error does not. So the
# variance grows by this much at the distance of one box.
_GROWTH_OUTSIDE = 4

BETWEEN_RUNS = Cause(
    "Between the runs, predictions cannot be trusted",
    "The runs are too far apart for how much they differ: they may lie on two sides of a "
    "bifurcation, or hold fronts or waves that cannot be aligned. Runs in time may be chaotic. Add "
    "runs there (jaxdmd.suggest proposes some), or fit a narrower range.",
)
TWO_LEVELS = BETWEEN_RUNS._replace(
    remedy="A parameter has only two levels, so nothing shows whether the response is straight "
    "between them. Add a run at a third."
)
FORECAST = Cause(
    "The forecast cannot be trusted up to until",
    "The runs may be chaotic, or end before an event. Use longer runs or an earlier until.",
)
STRAYED = Cause(
    "The prediction leaves the states that the runs visited, and is a guess from there on",
    "Add runs near this point, or longer ones.",
)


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
    # If the errors are those of shapes, the size that multiplies them.
    size: Curve | None = None

    def factor(self, mus: Float[Array, "query param"]) -> Float[Array, " query"]:
        xp = namespace(self, mus)
        near = nearness(self.cardinal, mus)
        local = xp.exp(near @ xp.log(self.levels)) if self.geometric else near @ self.levels
        if self.size is not None:
            local = local * self.size(mus) ** 2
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


def size_ratios(size: Curve | None, mus: Float[Array, "query param"]) -> Any:
    """The size at each point over that of each run, `(query, run)`."""
    return 1.0 if size is None else size(mus)[:, None] / namespace(size).exp(size.values)[None]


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
class RunErrors:
    """Variances that add up to that of each channel at each time."""

    # How much a query owes to each run.
    cardinal: Cardinal
    between: tuple[ErrorTerm, ...]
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
    # As in `Trained`.
    size: Curve | None = None
    # If the samples and `forecast` have columns of their own: from those to the coordinates.
    basis: Inexact[Array, "column rank"] | None = None

    @property
    def samples(self) -> list[Inexact[Array, "... phase rank"]]:
        return [*(term.samples for term in self.between), self.forecast]

    def with_samples(self, change: Callable[[Any], Any]) -> "RunErrors":
        between = tuple(dataclasses.replace(x, samples=change(x.samples)) for x in self.between)
        return dataclasses.replace(self, between=between, forecast=change(self.forecast))

    def weights(self, mus: Float[Array, "query param"]) -> Float[Array, "query run"]:
        return self.cardinal.weights(mus) * size_ratios(self.size, mus)

    def with_variances(self, change: Callable[[Any], Any]) -> "RunErrors":
        """With `change` applied to each variance that is kept by channel."""
        variances = {name: change(getattr(self, name)) for name in ("noise", "halfway", "floor")}
        return dataclasses.replace(self, **variances)

    def pooled(self, weights: Float[Array, "*query run"]) -> Float[Array, "*query run"]:
        """For errors that add up in squares. Near repeats get huge weights of opposite sign, which
        cancel the errors that they share. The rest shows when other runs are left out."""
        return weights if self.repeats is None else weights @ self.repeats

    @property
    def unexplored(self) -> tuple[Gaps | Holes, ...]:
        return tuple(x.geometry for x in self.between if isinstance(x.geometry, Gaps | Holes))

    def factors(self, mus: Float[Array, "query param"]) -> Float[Array, "query term"]:
        return namespace(self, mus).stack([term.geometry.factor(mus) for term in self.between], 1)

    def drift(self, clock: Clock, mus: Float[Array, "query param"], factors: Any) -> Any:
        """The relative variance of the clock's step, or None if the clock is exact."""
        step = clock.step
        parts = [x.drift * factors[:, k] for k, x in enumerate(self.between) if x.drift is not None]
        if isinstance(step.basis, Cardinal):
            parts.append(step.uncertainty * step.basis.variance(mus))
        return sum(parts) if parts else None

    def cause(self, term: ErrorTerm) -> Cause:
        """On the design, only a parameter on two levels leaves a gap."""
        guessed = isinstance(term.geometry, Gaps) or self.forecast.shape[1] == 2
        return TWO_LEVELS if guessed else BETWEEN_RUNS

    def terms(
        self, predictor: ClockedPredictor, mu: Point, t: Times, rollout: Rollout
    ) -> list[Term]:
        weights, clock = self.weights(mu[None])[0], predictor.clock
        positions, factors = clock.positions(mu, t), self.factors(mu[None])
        found = [
            Term(self.cause(x), jax.vmap(look_up, (0, None))(x.samples, positions) * safe_sqrt(f))
            for x, f in zip(self.between, factors[0], strict=True)
        ]
        if len(self.forecast):
            forecast = jax.vmap(blend, (None, 0, None))(weights, self.forecast, positions)
            found.append(Term(FORECAST, forecast))
        if self.basis is not None:
            basis = jnp.asarray(self.basis)[None]
            found = [Term(x.cause, x.samples @ basis) for x in found if x.samples is not None]
        if rollout.internals is not None:
            found.append(Term(STRAYED, rollout.internals[None]))
        if (drift := self.drift(clock, mu[None], factors)) is not None:
            start = clock.at(mu).start
            slower = start + (t - start) / (1 + safe_sqrt(drift[0]))
            both = predictor.coordinates(mu, jnp.append(t, slower))
            found.append(Term(self.cause(self.between[0]), jnp.subtract(*jnp.split(both, 2))[None]))
        squares = self.pooled(weights) ** 2
        off_grid = self.coarseness @ squares * jnp.sin(jnp.pi * positions) ** 2
        sampling = jnp.outer(self.resampling @ squares + off_grid, jnp.asarray(self.halfway))
        constant = (self.noise * squares.sum() + self.floor)[None]
        return [*found, Term(UNRESOLVED, by_channel=sampling + constant)]
