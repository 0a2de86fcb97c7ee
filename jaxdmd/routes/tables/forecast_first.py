"""Forecast each training run once, so that a query is a weighted sum of whole runs."""

import dataclasses
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, Inexact

from ...alignment import Alignment, Clock
from ...data.runs import ReducedRuns, sizes
from ...dmd import AbstractDMD
from ...encoding.cleaning import Cleaned
from ...forecasting.backtest import shortlist, spread_out
from ...forecasting.committee import forecast_all, single_variant
from ...forecasting.spectral import spectral_variant
from ...forecasting.task import ForecastTask
from ...forecasting.weighing import Forecast
from ...numerics.backend import Array, namespace, squared
from ...numerics.batching import traced_map
from ...numerics.rounding import to_steps
from ...numerics.sampling import blend, is_large, pad, unpad
from ...rbf import RBF, Cardinal
from ...rbf.design import likely_queries
from ...utils.checks import is_traced
from ...utils.pytree import pytree
from ..aligned.candidate import AbstractCandidate, Forecaster, Trained
from ..aligned.predictor import ClockedPredictor
from ..aligned.route import AlignedRoute
from .borrowing import borrow
from .continuing import worth_continuing
from .fields import FieldWeights, blend_fields, decoded_fields
from .refuted import follow_the_leader
from .table import AlignedRuns, Search, TableCandidate

# Rounding looks at this many runs, and points between them.
_PROBES = 64


@pytree
class SumOfForecasts(ClockedPredictor):
    """`x(mu, t) = sum_k w_k(mu) table[k](phase(mu, t))`. The table is padded for `look_up`."""

    route: ClassVar[str] = "forecast_first"
    cardinal: Cardinal
    clock: Clock
    table: Inexact[Array, "run phase rank"]
    # If there are any, each has its own weights in place of those of `cardinal`.
    fields: tuple[FieldWeights, ...] | None = None

    def coordinates(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> Inexact[Array, "time rank"]:
        return (_sum_runs if is_traced(self, mu, t) else _look_up)(self, mu, t)

    def working_values(self, times: int, scenario: Any = None) -> int:
        sums = len(self.fields) if self.fields and is_large(self.table) else 1
        return (sums * self.clock.samples + times) * self.table.shape[2]

    def mean_squares(self) -> Float[Array, " rank"]:
        return squared(self.table).mean(axis=(0, 1))

    @property
    def blocks(self) -> list[slice]:
        return [slice(x.first, x.stop) for x in self.fields] if self.fields else super().blocks

    def decoded(self, matrix: Inexact[Array, "rank channel"]) -> Self | None:
        fields = self.fields and decoded_fields(self.fields, matrix)
        if self.fields and fields is None:
            return None
        table = namespace(self, matrix).tensordot(self.table, matrix, axes=1)
        return dataclasses.replace(self, table=table, fields=fields)

    def rounded(self, tolerance: float, params: Float[np.ndarray, "run param"]) -> Self:
        table, points = np.asarray(self.table), likely_queries(params, _PROBES)
        # The weights of a flat kernel, or of near repeats, amplify errors that differ by run.
        cardinals = [field.cardinal for field in self.fields or ()] or [self.cardinal]
        gain = max(np.linalg.norm(x.weights(points), axis=1).max() for x in cardinals)
        probes = params[spread_out(params, _PROBES)]
        least = sizes([np.asarray(self.window(mu)) for mu in probes]).min()
        # A run that starts slowly or dies away keeps its digits, for a logarithmic plot.
        starts = np.array([unpad(run)[:1] for run in table])
        near = np.minimum(
            *(np.linalg.norm(x, axis=2, keepdims=True) for x in (table, table - starts))
        )
        steps = tolerance * np.minimum(near, least) / (max(gain, 1) * table.shape[2] ** 0.5)
        return dataclasses.replace(self, table=to_steps(table, steps))


class ForecastFirst(AlignedRoute):
    name = "forecast_first"
    predictor = SumOfForecasts
    parts = {"field_weights": FieldWeights}
    backcasts = takes_committee = warps = serves_steady_runs = True

    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        runs, dmd = cleaned.runs, self.settings.dmd
        if dmd is None and not any(x.forecasts for x in alignments):
            alignments = worth_continuing(runs, alignments)
            if not any(x.continues_runs for x in alignments):
                return [self._candidate(cleaned, x, None, [], []) for x in alignments]
        needed = np.max([alignment.lengths() for alignment in alignments], axis=0)
        steps = np.maximum(needed - runs.lengths, 0).tolist()
        tasks = list(map(ForecastTask, cleaned.raw, runs.states, runs.sizes, steps))
        probes = spread_out(runs.params)
        if dmd is None:
            dmd = tuple(
                shortlist([tasks[k].in_own_frame() for k in probes], None, self.settings.progress)
            )
        elif not isinstance(dmd, tuple):
            dmd = single_variant(dmd, [tasks[k] for k in probes], self.settings.progress)
        futures = forecast_all(dmd, tasks, self.settings.progress)
        return [self._candidate(cleaned, x, dmd, tasks, futures) for x in alignments]

    def _candidate(
        self,
        cleaned: Cleaned,
        alignment: Alignment,
        dmd: Forecaster | None,
        tasks: list[ForecastTask],
        futures: list[Forecast],
    ) -> TableCandidate:
        states, given = cleaned.runs.states, self.settings
        pasts = nothing = [Forecast._make([*[states[0][:0]] * 3, 0.0])] * len(states)
        if given.dmd is None and not (alignment.forecasts or alignment.continues_runs):
            dmd, futures = None, nothing
        if dmd is not None and alignment.backcast_steps.any():
            pasts = _backcasts(dmd, tasks, alignment, given.progress)

        def table(part: str, observed: list[np.ndarray]) -> Inexact[np.ndarray, "run phase rank"]:
            """A part of the forecasts on either side of what was observed, at equal phase."""
            runs: list[Any] = [
                np.concatenate([getattr(past, part)[::-1], middle, getattr(future, part)])
                for past, middle, future in zip(pasts, observed, futures, strict=True)
            ]
            return np.asarray(alignment.table(runs, alignment.clock.samples, part == "values"))

        def finish(aligned: AlignedRuns) -> Trained:
            exact = [np.zeros_like(run) for run in states]
            errors = np.array([table("revision", exact), table("scatter", exact)])
            backtests = np.array([future.backtest for future in futures])
            return _trained(cleaned, aligned, dmd, errors[: 1 if dmd is None else 2], backtests)

        # A dictionary is tied to the coordinates that it was set up in.
        by_field = (given.rbf is None or given.rbf.by_field) and not hasattr(dmd, "dictionary")
        last = Search.EACH_FIELD if by_field else Search.EACH_PARAMETER
        return TableCandidate(cleaned, alignment, table("values", states), given.rbf, finish, last)

    def train(
        self, cleaned: Cleaned, alignment: Alignment, rbf: RBF, dmd: AbstractDMD
    ) -> SumOfForecasts:
        return self.of_runs(cleaned.runs, cleaned.raw, alignment, rbf, dmd)

    @staticmethod
    def of_runs(
        runs: ReducedRuns, raw: list[Any], alignment: Alignment, rbf: RBF, dmd: AbstractDMD | None
    ) -> SumOfForecasts:
        steps = int((alignment.lengths() - runs.lengths).max())
        futures = [run[:0] for run in raw]
        if dmd is not None and steps > 0:
            futures = traced_map(lambda variant, run: variant._forecast(run, steps), dmd, raw)
        whole = [namespace(x).concatenate(x) for x in zip(runs.states, futures, strict=True)]
        table = jax.vmap(pad)(alignment.table(whole, alignment.clock.samples))
        return SumOfForecasts(rbf._cardinal(runs.params), alignment.clock, table)


def _trained(
    cleaned: Cleaned,
    aligned: AlignedRuns,
    dmd: Forecaster | None,
    errors: Inexact[np.ndarray, "sample run phase rank"],
    backtests: Float[np.ndarray, " run"],
) -> Trained:
    """`dmd` is None if no run was continued. `errors` are those of the forecasts."""
    if (basis := aligned.basis) is not None:
        cleaned, errors = cleaned.embedded(basis.embedding, basis.decoder), errors @ basis.embedding
    if isinstance(dmd, tuple):
        aligned, errors = follow_the_leader(aligned, errors) or borrow(aligned, errors)
    spectral = dmd if isinstance(dmd, AbstractDMD) else None
    if spectral is None and not cleaned.steady:
        errors_between = aligned.held_out(cleaned.runs.design.singles).window
        spectral = spectral_variant(cleaned.runs, errors_between, cleaned.noise_level)
    cardinal, size, fields = aligned.cardinal, None, None
    if aligned.fields:
        hardest, fields = aligned.hardest.weights, tuple(x.weights for x in aligned.fields)
        cardinal, size = hardest.cardinal, hardest.size
    padded = np.array([pad(run) for run in aligned.table])
    return Trained(
        predictor=SumOfForecasts(cardinal, aligned.alignment.clock, padded, fields),
        rbf=aligned.rbf,
        dmd=(spectral,) if dmd is None and spectral is not None else dmd,
        spectral=spectral,
        cleaned=cleaned,
        alignment=aligned.alignment,
        cardinal=cardinal,
        table=aligned.table,
        forecast_errors=errors,
        backtests=backtests,
        held_out=aligned.held_out,
        size=size,
    )


def _backcasts(
    dmd: Forecaster, tasks: list[ForecastTask], alignment: Alignment, progress: bool | None
) -> list[Forecast]:
    """Each run forecast backwards, as far as the table starts before it."""
    backwards = [
        ForecastTask(task.states[::-1], task.smooth[::-1], task.size, steps)
        for task, steps in zip(tasks, alignment.backcast_steps.tolist(), strict=True)
    ]
    return forecast_all(dmd, backwards, progress)


def _look_up(predictor: SumOfForecasts, mu: Any, t: Any) -> Any:
    table, positions = predictor.table, predictor.clock.positions(mu, t)
    if not predictor.fields:
        return blend(predictor.cardinal.weights(mu[None])[0], table, positions)
    return blend_fields(predictor.fields, table, mu, positions)


_sum_runs = jax.custom_jvp(_look_up)


@partial(_sum_runs.defjvp, symbolic_zeros=True)
def _sum_runs_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    # Reversing a look-up is a scatter, several times slower than one forward pass a parameter.
    (predictor, mu, t), (model_change, mu_change, t_change) = primals, tangents
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(model_change)):
        return jax.jvp(_look_up, primals, jax.tree.map(_instantiated, tangents))
    values = _look_up(predictor, mu, t)
    change = jnp.zeros_like(values)
    if not isinstance(mu_change, SymbolicZero):
        for index, direction in enumerate(jnp.eye(len(mu))):
            slope = jax.jvp(lambda mu: _look_up(predictor, mu, t), (mu,), (direction,))[1]
            change += slope * mu_change[index]
    if not isinstance(t_change, SymbolicZero):
        slope = jax.jvp(partial(_look_up, predictor, mu), (t,), (jnp.ones_like(t),))[1]
        change += slope * t_change[:, None]
    return values, change


def _instantiated(tangent: Any) -> Any:
    if not isinstance(tangent, SymbolicZero):
        return tangent
    return np.zeros(tangent.shape, tangent.dtype)
