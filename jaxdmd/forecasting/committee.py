"""Forecasting one run with several variants, each trusted as far as it has earned."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dmd import AbstractDMD
from ..dmd.families import family_key, forecasts
from ..numerics.programs import Job, jointly, run
from ..utils.progress import progress_bar
from ..utils.stopwatch import stage
from .backtest import PROBES, shortlist
from .candidates import completions, is_complete
from .task import ForecastPair, ForecastTask, Frame
from .weighing import Forecast, expected_errors, weighted_mean, with_errors


@stage("Forecasts")
def forecast_all(
    dmd: AbstractDMD | tuple[AbstractDMD, ...], tasks: list[ForecastTask], progress: bool | None
) -> list[Forecast]:
    """By one variant, or by a committee."""
    jobs = [_together(dmd, task) if isinstance(dmd, tuple) else _alone(dmd, task) for task in tasks]
    return list(progress_bar(run(jobs), "Forecasts", progress, len(tasks)))


def _two_forecasts(members: Sequence[AbstractDMD], task: ForecastTask) -> Job[list[ForecastPair]]:
    families: dict[Any, list[int]] = {}
    for index, dmd in enumerate(members):
        families.setdefault(family_key(dmd), []).append(index)
    back, steps = task.held_back, max(task.steps, 1)
    found = yield from jointly(
        [
            forecasts([members[index] for index in family], states, count)
            for states, count in ((task.states, steps), (task.states[:-back], back + steps))
            for family in families.values()
        ]
    )
    flat, order = list(itertools.chain(*found)), np.argsort(np.concatenate(list(families.values())))
    return [ForecastPair(flat[place], flat[len(members) + place]) for place in order]


def _holding(task: ForecastTask) -> ForecastPair:
    """The last state, for ever."""
    back, steps = task.held_back, max(task.steps, 1)
    final, early = task.smooth[-1], task.smooth[-back - 1]
    return ForecastPair(np.tile(final, (steps, 1)), np.tile(early, (back + steps, 1)))


def _alone(dmd: AbstractDMD, task: ForecastTask) -> Job[Forecast]:
    [pair] = yield from _two_forecasts([dmd], task)
    return (yield from with_errors(pair, task))


def _together(members: tuple[AbstractDMD, ...], task: ForecastTask) -> Job[Forecast]:
    """A weighted mean of the members and of holding the last state."""
    if all(dmd.affine for dmd in members):
        frame, own = task.frame, task.in_own_frame()
    else:
        # Moving the origin would change what the other members mean.
        frame, own = Frame(np.zeros_like(task.smooth[0]), np.eye(task.smooth.shape[1])), task
    pairs = yield from _two_forecasts(members, own)
    return (yield from weighted_mean([*pairs, _holding(own)], frame, task))


def single_variant(
    dmd: AbstractDMD | None, tasks: list[ForecastTask], progress: bool | None
) -> AbstractDMD:
    """`dmd` with what it leaves out chosen by backtests, or the best of all variants."""
    if dmd is not None and is_complete(dmd):
        return dmd
    length = min(len(task.states) - task.held_back for task in tasks)
    families = None if dmd is None else completions(dmd, length)
    return _most_reliable(shortlist(tasks[:PROBES], families, progress), tasks)


def _most_reliable(rivals: list[AbstractDMD], tasks: list[ForecastTask]) -> AbstractDMD:
    """The variant with the least expected error over the whole horizon."""

    def errors(task: ForecastTask) -> Job[np.ndarray]:
        return (yield from expected_errors((yield from _two_forecasts(rivals, task)), task))

    return rivals[int(np.argmin(np.mean(list(run(map(errors, tasks))), axis=0)))]
