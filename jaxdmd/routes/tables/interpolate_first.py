"""The paper's order: interpolate the runs inside their window, then run DMD at each query."""

import dataclasses
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ...alignment import Alignment, Clock
from ...data.runs import ReducedRuns
from ...dmd import AbstractDMD
from ...encoding.cleaning import Cleaned
from ...forecasting.backtest import PROBES, spread_out
from ...forecasting.committee import forecast_all, single_variant
from ...forecasting.task import ForecastTask
from ...numerics.backend import Array, namespace, squared
from ...numerics.sampling import look_up, pad, unpad
from ...rbf import RBF, Cardinal
from ...utils.pytree import pytree
from ..aligned.candidate import AbstractCandidate, Trained
from ..aligned.predictor import ClockedPredictor
from ..aligned.route import AlignedRoute
from .table import AlignedRuns, TableCandidate

# Backtests are run this far from each run towards its nearest neighbour. At a half, two would meet.
_TOWARDS_NEIGHBOUR = 0.4
# A query's DMD holds about this many arrays, of at most this many columns.
_DMD_ARRAYS, _DMD_COLUMNS = 4, 256


@pytree
class ForecastOfSum(ClockedPredictor):
    """`sum_k w_k(mu) table[k]`, continued by `dmd`. The table is padded for `look_up`, and reaches
    as far as all runs were observed."""

    route: ClassVar[str] = "interpolate_first"
    factorises: ClassVar[bool] = True
    # LAPACK shares a batch of factorisations between the cores.
    least_batch: ClassVar[int] = 4
    cardinal: Cardinal
    clock: Clock
    table: Inexact[Array, "run phase rank"]
    dmd: AbstractDMD

    def coordinates(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> Inexact[Array, "time rank"]:
        xp = namespace(self, mu, t)
        padded = xp.tensordot(self.cardinal.weights(mu[None])[0], self.table, axes=1)
        run = unpad(padded)
        if (steps := self.clock.samples - len(run)) > 0:
            padded = pad(xp.concatenate([run, self.dmd._forecast(run, steps)]))
        return look_up(padded, self.clock.positions(mu, t))

    def working_values(self, times: int, scenario: Any = None) -> int:
        _, rows, rank = self.table.shape
        return (self.clock.samples + times) * rank + _DMD_ARRAYS * min(_DMD_COLUMNS, rows) * rows

    def mean_squares(self) -> Float[Array, " rank"]:
        return squared(self.table).mean(axis=(0, 1))


class InterpolateFirst(AlignedRoute):
    name = "interpolate_first"
    predictor = ForecastOfSum
    # It has the errors of forecasting first between the runs, and far slower queries.
    contends = False

    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        finish = partial(self._finish, cleaned)
        return [
            TableCandidate(cleaned, x, _shared_table(cleaned, x), self.settings.rbf, finish)
            for x in alignments
        ]

    def _finish(self, cleaned: Cleaned, aligned: AlignedRuns) -> Trained:
        runs, alignment = cleaned.runs, aligned.alignment
        steps = alignment.clock.samples - alignment.shared

        def tasks(table: np.ndarray) -> list[ForecastTask]:
            return [
                ForecastTask(x, x, size, steps) for x, size in zip(table, runs.sizes, strict=True)
            ]

        # A query's DMD sees an interpolated run, which is less clean than any training run.
        weights = aligned.cardinal.weights(_between_runs(aligned))
        between = tasks(np.tensordot(weights, aligned.table, axes=1))
        probes = [between[index] for index in spread_out(runs.params, 2 * PROBES)]
        assert not isinstance(self.settings.dmd, tuple)
        dmd = single_variant(self.settings.dmd, probes, self.settings.progress)
        own, queried = (
            forecast_all(dmd, x, self.settings.progress) for x in (tasks(aligned.table), between)
        )
        errors = (
            np.array([[x.revision for x in forecasts] for forecasts in (own, queried)]) / 2**0.5
        )
        padded = np.array([pad(run) for run in aligned.table])
        whole = np.concatenate([aligned.table, [x.values for x in own]], axis=1)
        return Trained(
            predictor=ForecastOfSum(aligned.cardinal, alignment.clock, padded, dmd),
            rbf=aligned.rbf,
            dmd=dmd,
            spectral=dmd,
            cleaned=cleaned,
            alignment=alignment,
            cardinal=aligned.cardinal,
            table=whole,
            forecast_errors=np.pad(errors, ((0, 0), (0, 0), (alignment.shared, 0), (0, 0))),
            backtests=np.array([x.backtest for x in queried]),
            held_out=dataclasses.replace(aligned, table=whole).held_out,
        )

    def train(
        self, cleaned: Cleaned, alignment: Alignment, rbf: RBF, dmd: AbstractDMD
    ) -> ForecastOfSum:
        return self.of_runs(cleaned.runs, cleaned.raw, alignment, rbf, dmd)

    @staticmethod
    def of_runs(
        runs: ReducedRuns, raw: list[Any], alignment: Alignment, rbf: RBF, dmd: Any
    ) -> ForecastOfSum:
        table = jax.vmap(pad)(alignment.table(list(runs.states), alignment.shared))
        return ForecastOfSum(rbf._cardinal(runs.params), alignment.clock, table, dmd)


def _shared_table(cleaned: Cleaned, alignment: Alignment) -> Inexact[np.ndarray, "run phase rank"]:
    return np.asarray(alignment.table(list(cleaned.runs.states), alignment.shared))


def _between_runs(aligned: AlignedRuns) -> Float[np.ndarray, "run param"]:
    centres, params = np.asarray(aligned.cardinal.features.centres), aligned.runs.params
    distances = np.linalg.norm(centres[:, None] - centres[None], axis=-1)
    neighbours = params[np.argsort(distances, axis=1, kind="stable")[:, 1]]
    return (1 - _TOWARDS_NEIGHBOUR) * params + _TOWARDS_NEIGHBOUR * neighbours
