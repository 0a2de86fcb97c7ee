"""From a route's predictions of its own runs to the evidence that validation asks for."""

import abc
import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...alignment import Alignment, Clock
from ...dmd import AbstractDMD
from ...encoding.cleaning import Cleaned
from ...forecasting.task import ForecastPair, ForecastTask
from ...forecasting.weighing import with_errors
from ...numerics.backend import rms, squared
from ...rbf import RBF, Cardinal
from ...rbf.design import Folds
from ...utils.caching import cached_property
from ...utils.formatting import percent
from ..contract import RouteUnsuitable
from .candidate import AbstractCandidate, HeldOut, Trained
from .held_out import Table, held_out_errors
from .predictor import ClockedPredictor

# A route that misses its own training runs by this share of their variation cannot serve them.
_USELESS = 0.3
# With fewer snapshots, too little is left to learn from once the end is held back.
_LEAST_SNAPSHOTS = 12


class OwnRuns(NamedTuple):
    values: Table
    # Their errors once they have left the data.
    strayed: Table


def plainest(alignments: list[Alignment], may_grade: bool = False) -> Alignment:
    """For routes that model the dynamics, and so need no clock to align the runs."""
    alignment = alignments[0]
    if not (alignment.clock.is_even or (may_grade and alignment.clock.warp is None)):
        raise RouteUnsuitable("no even grid of times resolves the runs")
    if alignment.shared < _LEAST_SNAPSHOTS or alignment.backcast_steps.any():
        raise RouteUnsuitable(f"the runs share fewer than {_LEAST_SNAPSHOTS} snapshots")
    return alignment


def tasks_of(cleaned: Cleaned, alignment: Alignment) -> list[ForecastTask]:
    """Each run as it was observed, to be forecast to the clock's last sample."""
    raw, smooth = map(alignment.observed, (cleaned.raw, cleaned.runs.states))
    steps = [alignment.clock.samples - len(states) for states in raw]
    return list(map(ForecastTask, raw, smooth, cleaned.runs.sizes, steps))


@dataclasses.dataclass(frozen=True)
class DynamicsCandidate(AbstractCandidate):
    """A model of the dynamics, which gives each run anew from its start."""

    local_errors: ClassVar[bool] = False
    # The share of a run over which the model must follow it. Chaos spoils the rest.
    followed: ClassVar[float] = 1.0
    cleaned: Cleaned
    alignment: Alignment

    @property
    @abc.abstractmethod
    def settings(self) -> tuple[RBF, Any]: ...

    @property
    @abc.abstractmethod
    def predictor(self) -> ClockedPredictor: ...

    @abc.abstractmethod
    def spectral(self) -> AbstractDMD: ...

    @abc.abstractmethod
    def with_all(self) -> OwnRuns:
        """Each run as the predictor gives it."""

    @abc.abstractmethod
    def without(self, folds: Folds) -> Table:
        """Each run, from a model of those outside its fold."""

    @abc.abstractmethod
    def without_ends(self) -> Table:
        """Each run, from a model that has not seen what the `tasks` hold back."""

    @property
    def clock(self) -> Clock:
        return self.alignment.clock

    @property
    @abc.abstractmethod
    def cardinal(self) -> Cardinal:
        """Whose power function says how the error grows away from the runs."""

    @cached_property
    def weights(self) -> Cardinal:
        return self.settings[0]._cardinal(self.cleaned.runs.params)

    @cached_property
    def tasks(self) -> list[ForecastTask]:
        return tasks_of(self.cleaned, self.alignment)

    def held_out(self, folds: Folds) -> HeldOut:
        if folds.parameter not in self._tests:
            test = self.cardinal.test(folds)
            residuals = self._table - self.without(folds)
            parts = self.cleaned.runs, self.alignment, self._table, test, residuals
            self._tests[folds.parameter] = held_out_errors(*parts)
        return self._tests[folds.parameter]

    def trained(self) -> Trained:
        (own, strayed), runs = self._own, self.cleaned.runs
        misfits, revisions = self._table - own, strayed.copy()
        ends = [math.ceil(self.followed * len(task.smooth)) for task in self.tasks]
        errors = [rms(misfit[:end]) for misfit, end in zip(misfits, ends, strict=True)]
        if (missed := np.median(errors / runs.sizes)) > _USELESS:
            raise RouteUnsuitable(
                f"its model misses the training runs by over {percent(min(missed, 1), 2)}"
            )
        earlies = self.without_ends()
        forecasts = list(map(with_errors, map(_pair, own, earlies, self.tasks), self.tasks))
        for index, task in enumerate(self.tasks):
            misfits[index, len(task.smooth) :] = forecasts[index].revision
            revisions[index, len(task.smooth) :] += _of_growth(own[index], earlies[index], task)
        return Trained(
            predictor=self.predictor,
            rbf=self.settings[0],
            dmd=self.settings[1],
            spectral=self.spectral(),
            cleaned=self.cleaned,
            alignment=self.alignment,
            cardinal=self.cardinal,
            table=self._table,
            forecast_errors=np.array([misfits, revisions] if revisions.any() else [misfits]),
            backtests=np.array([forecast.backtest for forecast in forecasts]),
            held_out=self.held_out,
            local_errors=self.local_errors,
        )

    @cached_property
    def _tests(self) -> dict[int | None, HeldOut]:
        return {}

    @cached_property
    def _own(self) -> OwnRuns:
        return self.with_all()

    @cached_property
    def _table(self) -> Table:
        """What was observed, and after that the model's own forecast."""
        table = self._own.values.copy()
        for row, task in zip(table, self.tasks, strict=True):
            row[: len(task.smooth)] = task.smooth
        return table


def _pair(own: np.ndarray, early: np.ndarray, task: ForecastTask) -> ForecastPair:
    # A backtest needs a step to forecast, even if none is wanted.
    final, early = (np.pad(x, ((0, int(not task.steps)), (0, 0)), "edge") for x in (own, early))
    return ForecastPair(final[len(task.smooth) :], early[len(task.smooth) - task.held_back :])


def _of_growth(own: np.ndarray, early: np.ndarray, task: ForecastTask) -> np.ndarray:
    """Where a forecast outgrows its run, it keeps the relative error of its backtest."""
    seen, mean = len(task.smooth), task.smooth.mean(axis=0, keepdims=True)
    tested, future = task.smooth[-task.held_back :], own[seen:] - mean
    size = squared(tested - mean).sum(axis=1).max() + task.size**2
    misfit = squared(early[seen - task.held_back : seen] - tested).sum(axis=1).max()
    excess = 1 - size / np.maximum(squared(future).sum(axis=1), size)
    return np.sqrt(misfit / size * excess)[:, None] * future
