"""What an aligned route knows of its errors: the terms of the estimate, and their budget."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact, Int

from ...alignment import Clock
from ...data.labels import Groups
from ...encoding.decoder import Decoder
from ...numerics.backend import Array
from ...predictor import Point, Rollout, Times
from ...uncertainty.coverage import Gaps
from ...uncertainty.estimate import AbstractUncertainty, Expected, Points, Term
from ...uncertainty.holes import Holes
from ...uncertainty.report import LEAST_VARIATION, UNTRUSTED
from ...utils.checks import is_traced
from ...utils.pytree import pytree
from .budget import Budget, budget_of
from .errors import Kriging, RunErrors
from .predictor import ClockedPredictor
from .survey import Survey, Surveyor

# The budget is coarse, so a query is checked from half the least error that could warn.
_WORTH_CHECKING = UNTRUSTED * LEAST_VARIATION / 2


@pytree
class AlignedUncertainty(AbstractUncertainty):
    errors: RunErrors
    # None after `select` or `astype` under a JAX transformation. Every query is then checked.
    budget: Budget | None

    def terms(
        self, predictor: ClockedPredictor, mu: Point, t: Times, scenario: Any, rollout: Rollout
    ) -> list[Term]:
        return self.errors.terms(predictor, mu, t, rollout)

    def variation(
        self, decoder: Decoder, mu: Point, owners: Int[Array, " channel"]
    ) -> Float[Array, " channel"]:
        if self.budget is None:
            return jnp.zeros(decoder.channels)
        return self.budget.variation_at(self.errors.cardinal, mu)

    @property
    def watchful(self) -> bool:
        return self.budget is None or self.budget.watchful

    @property
    def unexplored(self) -> tuple[Gaps | Holes, ...]:
        return self.errors.unexplored if self.watchful else ()

    def priority(
        self, predictor: ClockedPredictor, points: Points, t: np.ndarray, findings: Any
    ) -> Float[np.ndarray, " point"]:
        """The findings are the share of the times at which a simulation had left the data."""
        found = np.zeros(len(points)) if findings is None else np.sqrt(findings)
        if self.budget is None:
            return found + 1
        if not (self.watchful and t.size and len(points)) or self.budget.is_spread_out(t):
            return found
        errors = Surveyor.on_host(self.errors, self.budget, predictor.clock).of_query(points, t)
        return found + np.where(errors < _WORTH_CHECKING, 0, errors)

    def select(
        self,
        channels: Int[np.ndarray, " kept"],
        groups: Groups,
        predictor: ClockedPredictor,
        decoder: Decoder,
        params: Points,
    ) -> tuple[Self, Expected | None]:
        errors = self.errors.with_variances(lambda variance: variance[channels])
        if self.budget is None or is_traced(self, predictor, decoder, params):
            return dataclasses.replace(self, errors=errors, budget=None), None
        budget = jax.tree.map(np.asarray, self.budget)
        if decoder.transport is not None:
            return dataclasses.replace(self, errors=errors, budget=budget.select(channels)), None
        # A few channels can be far better or worse than the field that they belong to.
        negligible = budget.negligible()[channels]
        budget, survey = rebudgeted(predictor, decoder.matrix, errors, params, groups, negligible)
        # The terms of other fields go. Gaps and holes stay, as they also warn.
        needed = [
            k
            for k, term in enumerate(errors.between)
            if budget.terms[k].any() or term.drift is not None or type(term.geometry) is not Kriging
        ] or [0]
        errors = dataclasses.replace(errors, between=tuple(errors.between[k] for k in needed))
        budget = dataclasses.replace(budget, terms=budget.terms[needed])
        return dataclasses.replace(self, errors=errors, budget=budget), survey.expected

    def plus(self, variance: Float[Array, " channel"]) -> Self:
        errors = dataclasses.replace(self.errors, floor=self.errors.floor + variance)
        if self.budget is None or is_traced(self, variance):
            return dataclasses.replace(self, errors=errors, budget=None)
        budget = jax.tree.map(np.asarray, self.budget)
        added = np.bincount(budget.owners, np.asarray(variance))
        # A model that no query checks is far from the limit, and a little more keeps it so.
        matters = bool((added > _WORTH_CHECKING**2 * budget.variation.min(axis=0)).any())
        changes: dict[str, Any] = {"watchful": True, "spread": None} if matters else {}
        budget = dataclasses.replace(budget, floor=budget.floor + added, **changes)
        return dataclasses.replace(self, errors=errors, budget=budget)


def rebudgeted(
    predictor: ClockedPredictor,
    matrix: Inexact[Array, "rank channel"],
    errors: RunErrors,
    params: Float[Array, "run param"],
    groups: Groups,
    negligible: Float[np.ndarray, " channel"] | float = 0.0,
) -> tuple[Budget, Survey]:
    """For a finished model, whose own predictions stand in for the runs."""
    predictor, rows, errors, points = jax.tree.map(np.asarray, (predictor, matrix, errors, params))
    clock = predictor.clock
    table = np.array(list(map(predictor.coordinates, points, clock.sample_times(points))))
    budget = budget_of(errors, clock, points, table, rows, groups, negligible)
    return surveyed(errors, budget, clock, points)


def surveyed(
    errors: RunErrors, budget: Budget, clock: Clock, params: Points
) -> tuple[Budget, Survey]:
    """The budget, which now knows whether any query could need a warning, and the survey."""
    survey = Surveyor.on_host(errors, budget, clock).survey(params)
    gaps = any(isinstance(x, Holes) or np.isfinite(x.limits).any() for x in errors.unexplored)
    watchful = gaps or not survey.peak < _WORTH_CHECKING
    spread = None
    # The survey leaves out the gaps.
    if watchful and not gaps and survey.summed > 0:
        share = min(_WORTH_CHECKING**2 / survey.summed, 1)
        spread = np.array([budget.longest_stretch(clock, params), share])
    return dataclasses.replace(budget, watchful=watchful, spread=spread), survey
