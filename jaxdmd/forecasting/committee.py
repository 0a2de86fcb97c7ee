"""Forecasting one run by an ensemble of variants, weighted by their backtests."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..dmd import AbstractDMD
from ..dmd.families import Request, family_key, forecasts
from ..numerics.threads import threaded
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
    if isinstance(dmd, tuple):
        found = _by_committee(dmd, tasks)
    else:
        found = map(with_errors, (pair for [pair] in _two_forecasts([dmd], tasks)), tasks)
    return list(progress_bar(found, "Forecasts", progress, len(tasks)))


def _two_forecasts(
    members: Sequence[AbstractDMD], tasks: list[ForecastTask]
) -> Iterator[list[ForecastPair]]:
    """For each task, those of each member."""
    families: dict[Any, list[int]] = {}
    for index, dmd in enumerate(members):
        families.setdefault(family_key(dmd), []).append(index)
    requests = [
        Request(
            [members[k] for k in family], task.states[: -back or None], back + max(task.steps, 1)
        )
        for task in tasks
        for back in (0, task.held_back)
        for family in families.values()
    ]
    flat = itertools.chain.from_iterable(forecasts(requests))
    order = np.argsort(np.concatenate(list(families.values())))
    for _ in tasks:
        finals, earlies = (list(itertools.islice(flat, len(members))) for _ in range(2))
        yield [ForecastPair(finals[place], earlies[place]) for place in order]


def _persistence(task: ForecastTask) -> ForecastPair:
    """The last state, for ever."""
    back, steps = task.held_back, max(task.steps, 1)
    final, early = task.smooth[-1], task.smooth[-back - 1]
    return ForecastPair(np.tile(final, (steps, 1)), np.tile(early, (back + steps, 1)))


def _by_committee(members: Sequence[AbstractDMD], tasks: list[ForecastTask]) -> Iterator[Forecast]:
    """Weighted means of the members and of the persistence forecast."""
    if all(dmd.affine for dmd in members):
        owns = list(threaded(ForecastTask.in_own_frame, tasks))
        frames = [task.frame for task in tasks]
    else:
        # Moving the origin would change what the other members mean.
        owns = tasks
        frames = [Frame(np.zeros_like(x.smooth[0]), np.eye(x.smooth.shape[1])) for x in tasks]
    pairs = (
        [*x, _persistence(own)] for x, own in zip(_two_forecasts(members, owns), owns, strict=True)
    )
    return map(weighted_mean, pairs, frames, tasks)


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
    errors = list(map(expected_errors, _two_forecasts(rivals, tasks), tasks))
    return rivals[int(np.argmin(np.mean(errors, axis=0)))]
