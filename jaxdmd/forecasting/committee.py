"""Forecasting one run with several variants, each trusted as far as it has earned."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from ..dmd import AbstractDMD
from ..dmd.families import family_key, forecasts
from ..utils.backend import squared
from ..utils.programs import Job, jointly, run
from ..utils.progress import progress_bar
from ..utils.stopwatch import stage
from .backtest import PROBES, shortlist
from .candidates import completions, is_complete
from .task import EXACT, ForecastPair, ForecastTask

# Stands in for a forecast that overflowed, in units of the run's size.
_DIVERGED = 1e30
# Weights fall with this power of the expected squared error: faster than a member can diverge.
_WEIGHT_POWER = 1.5
# An error that happens to shrink with the lead is scaled up by no more than this, in its square.
_MOST_RESCALING = 4.0


class Forecast(NamedTuple):
    values: Inexact[np.ndarray, "step rank"]
    # Two samples of the error of `values`: how far the held-back part moved it, and the scatter
    # of a committee's members.
    revision: Inexact[np.ndarray, "step rank"]
    scatter: Inexact[np.ndarray, "step rank"]
    # The relative error on the held-back part of the run.
    backtest: float


@stage("Forecasts")
def forecast_all(
    dmd: AbstractDMD | tuple[AbstractDMD, ...], tasks: list[ForecastTask], progress: bool | None
) -> list[Forecast]:
    """By one variant, or by a committee."""
    jobs = [_together(dmd, task) if isinstance(dmd, tuple) else _alone(dmd, task) for task in tasks]
    return list(progress_bar(run(jobs), "Forecasts", progress, len(tasks)))


def _tamed(values: np.ndarray, task: ForecastTask) -> np.ndarray:
    limit = _DIVERGED * task.size
    return np.where(np.abs(values) < limit, values, limit)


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


def _expected_error(
    final: np.ndarray, early: np.ndarray, task: ForecastTask
) -> Float[np.ndarray, " step"]:
    """A squared error to expect at each step: that of the backtest, grown with the lead, plus
    how far the forecast moved when it was given the held-back part."""
    back, leads = task.held_back, np.arange(1, len(final) + 1)
    misfit = squared(early[:back] - task.smooth[-back:]).sum() / back + (EXACT * task.size) ** 2
    growth = np.exp(np.minimum(leads * np.log(task.growth_limit), 100))
    moved = squared(final - early[back:]).sum(axis=1)
    # Averaged over the recent past, so that it neither dips at a crossing nor lags a blow-up.
    sums = np.cumsum(moved)
    moved = np.maximum.accumulate((sums - np.append(np.zeros(back), sums)[: len(sums)]) / back)
    return misfit * (1 + leads / back) ** 2 * growth + np.maximum(moved, 0)


def _alone(dmd: AbstractDMD, task: ForecastTask) -> Job[Forecast]:
    [(final, early)] = yield from _two_forecasts([dmd], task)
    return with_errors(final, _tamed(early, task), np.zeros_like(final), task)


def _together(members: tuple[AbstractDMD, ...], task: ForecastTask) -> Job[Forecast]:
    """A weighted mean of the members and of holding the last state. A member that diverges loses
    its weight faster than it grows, so the mean stays bounded."""
    (mean, rows), own = task.frame, task.in_own_frame()
    if not all(dmd.affine for dmd in members):
        # Moving the origin would change what the other members mean.
        mean, rows, own = 0 * mean, np.eye(len(mean)), task
    found = yield from _two_forecasts(members, own)
    pairs = [[mean + _tamed(x, own) @ rows for x in pair] for pair in (*found, _holding(own))]
    finals, earlies = (np.array(side) for side in zip(*pairs, strict=True))
    expected = np.array([_expected_error(final, early, task) for final, early in pairs])
    weights = (expected.min(axis=0) / expected) ** _WEIGHT_POWER
    weights /= weights.sum(axis=0)
    final = np.einsum("cs,csr->sr", weights, finals)
    early = np.einsum("cs,csr->sr", np.pad(weights, ((0, 0), (own.held_back, 0)), "edge"), earlies)

    # The members' scatter, as one run: its direction is that of the member that adds most to it.
    scatter = (finals - final) * np.sqrt(weights)[..., None]
    energies = squared(scatter).sum(axis=2)
    main = np.argmax(energies.sum(axis=1))
    total = _running_mean(energies.sum(axis=0), own.held_back)
    spread = (
        scatter[main]
        * np.sqrt(total / (_running_mean(energies[main], own.held_back) + 1e-300))[:, None]
    )
    return with_errors(final, early, spread, task)


def _running_mean(values: np.ndarray, width: int) -> np.ndarray:
    window = np.ones(min(width, len(values)))
    return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")


def with_errors(
    final: np.ndarray, early: np.ndarray, spread: np.ndarray, task: ForecastTask
) -> Forecast:
    """`early` is the forecast from before the held-back part, to the same last time."""
    back = task.held_back
    misfit = np.vstack([task.smooth[-back:], _tamed(final, task)]) - early
    # The early forecast is `back` steps further from its data; scale it to the same lead.
    energy = _running_mean(squared(misfit).sum(axis=1), max(back // 2, 1)) + 1e-300
    factors = np.minimum(energy[:-back] / energy[back:], _MOST_RESCALING)
    moved = misfit[back:] * np.sqrt(factors)[:, None]
    # Two forecasts can agree and both be wrong, so the measured misfit makes up any shortfall.
    tail = misfit[back // 2 : back]
    measured = np.pad(misfit[:back], ((0, len(final)), (0, 0)))[: len(final)]
    measured[back:] = np.resize(tail, measured[back:].shape)
    # Slow changes hide in a window, and show once the lead is longer than the window itself.
    measured = measured * np.maximum(np.arange(len(final)) / len(task.states), 1)[:, None]
    level = _running_mean(squared(measured).sum(axis=1), max(back // 2, 1)) + 1e-300
    moved = moved + measured * np.sqrt(np.maximum(1 - factors * energy[back:] / level, 0))[:, None]
    backtest = np.sqrt(squared(misfit[:back]).sum() / back) / task.size
    return Forecast(final[: task.steps], moved[: task.steps], spread[: task.steps], float(backtest))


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

    def expected_errors(task: ForecastTask) -> Job[list[float]]:
        pairs = yield from _two_forecasts(rivals, task)
        squares = [_expected_error(_tamed(a, task), _tamed(b, task), task) for a, b in pairs]
        return [float(np.sqrt(x.mean()) / task.size) for x in squares]

    return rivals[int(np.argmin(np.mean(list(run(map(expected_errors, tasks))), axis=0)))]
