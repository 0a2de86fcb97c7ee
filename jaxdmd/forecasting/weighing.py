"""Turning pairs of forecasts into one forecast, with samples of its error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from ..numerics.backend import Array, adjoint, rms, squared
from .task import EXACT, ForecastPair, ForecastTask, Frame

# Stands in for a forecast that overflowed, in units of the run's size.
_DIVERGED = 1e30
# Weights fall with this power of the expected squared error: faster than a member can diverge.
_WEIGHT_POWER = 1.5
# In the logarithm, the most that an error is expected to grow; it keeps the weights finite.
_MOST_GROWTH = 100


class Forecast(NamedTuple):
    values: Inexact[Array, "step rank"]
    # Two samples of the error of `values`: how far the held-back part moved it, and the scatter
    # of a committee's members.
    revision: Inexact[Array, "step rank"]
    scatter: Inexact[Array, "step rank"]
    # The relative error on the held-back part of the run.
    backtest: float


class _Pairs(NamedTuple):
    """The final forecasts, and the early ones in and after the held-back part."""

    final: Inexact[np.ndarray, "*member step rank"]
    tested: Inexact[np.ndarray, "*member back rank"]
    early: Inexact[np.ndarray, "*member step rank"]

    @classmethod
    def of(cls, pairs: Sequence[ForecastPair], task: ForecastTask) -> "_Pairs":
        """With a huge value in place of any that is larger, or not finite."""
        limit, stacks = _DIVERGED * task.size, map(np.array, zip(*pairs, strict=True))
        final, early = (np.where(np.abs(x) < limit, x, limit) for x in stacks)
        return cls(final, early[:, : task.held_back], early[:, task.held_back :])


@np.errstate(all="ignore")
def weighted_mean(pairs: Sequence[ForecastPair], frame: Frame, task: ForecastTask) -> Forecast:
    """Of forecasts that were made in a `frame`, which keeps distances. A member that diverges loses
    its weight faster than it grows, so the mean does not follow it."""
    members, centred = _Pairs.of(pairs, task), task.smooth[-task.held_back :] - frame.mean
    held = centred @ adjoint(frame.rows)
    unseen = squared(centred - held @ frame.rows).sum()
    expected = _expected_squares(members, held, task, unseen)
    # A member may pass its backtest and still go astray. Its distance from the others shows that.
    by_backtest = _weights(expected)
    consensus = np.einsum("cs,csr->sr", by_backtest, members.final)
    weights = _weights(expected + squared(members.final - consensus).sum(axis=2))
    final, early = (np.einsum("cs,csr->sr", weights, x) for x in (members.final, members.early))
    whole = np.concatenate([np.tensordot(weights[:, 0], members.tested, axes=1), early])
    mean = ForecastPair(*(frame.mean + x @ frame.rows for x in (final, whole)))

    # The members' scatter, as one run: its direction is that of the member that adds most to it.
    # One that stands apart may be right, so here it keeps its weight.
    scatter = (members.final - final) * np.sqrt(by_backtest)[..., None]
    energies = squared(scatter).sum(axis=2)
    main = np.argmax(energies.sum(axis=1))
    total, its = (_running_mean(x, task.held_back) for x in (energies.sum(axis=0), energies[main]))
    spread = scatter[main] * np.sqrt(total / (its + 1e-300))[:, None]
    return with_errors(mean, task)._replace(scatter=spread[: task.steps] @ frame.rows)


@np.errstate(all="ignore")
def with_errors(pair: ForecastPair, task: ForecastTask) -> Forecast:
    """The final forecast as it is."""
    back, (final, tested, early) = task.held_back, (x[0] for x in _Pairs.of([pair], task))
    missed, moved = task.smooth[-back:] - tested, final - early
    order, width = np.arange(len(final)), max(back // 2, 1)

    # The early forecast is `back` steps further from its data; scale it to the same lead.
    energy = _running_mean(squared(np.concatenate([missed, moved])).sum(axis=1), width) + 1e-300
    factors = energy[order] / energy[back:]

    # Two forecasts can agree and both be wrong, so the measured misfit makes up any shortfall.
    # Its later half is repeated for longer leads.
    repeated = back // 2 + (order - back) % (back - back // 2)
    measured = missed[np.where(order < back, order, repeated)]
    # Slow changes hide in a window, and show once the lead is longer than the window itself.
    measured = measured * np.maximum(order / len(task.states), 1)[:, None]
    level = _running_mean(squared(measured).sum(axis=1), width) + 1e-300
    shortfall = np.maximum(1 - factors * energy[back:] / level, 0)
    revision = moved * np.sqrt(factors)[:, None] + measured * np.sqrt(shortfall)[:, None]
    parts = (x[: task.steps] for x in (pair.final, revision, np.zeros_like(final)))
    return Forecast._make([*parts, float(rms(missed) / task.size)])


@np.errstate(all="ignore")
def expected_errors(
    pairs: Sequence[ForecastPair], task: ForecastTask
) -> Float[np.ndarray, " member"]:
    """Relative, and over the whole horizon."""
    squares = _expected_squares(_Pairs.of(pairs, task), task.smooth[-task.held_back :], task, 0.0)
    return np.sqrt(squares.mean(axis=1)) / task.size


def _expected_squares(
    pairs: _Pairs, held: Inexact[np.ndarray, "back rank"], task: ForecastTask, unseen: float
) -> Float[np.ndarray, "member step"]:
    """The squared error to expect at each step: that of the backtest, grown with the lead, plus
    how far the forecast moved when it was given the held-back part. `unseen` is the squared norm
    of what that part has outside the forecasts' coordinates."""
    back, (final, tested, early) = task.held_back, pairs
    leads = np.arange(1, final.shape[1] + 1)
    misfit = (squared(held - tested).sum(axis=(1, 2)) + unseen) / back + (EXACT * task.size) ** 2
    growth = np.exp(np.minimum(leads * np.log(task.growth_limit), _MOST_GROWTH))
    # Averaged over the recent past, so that it neither dips at a crossing nor lags a blow-up.
    sums = np.cumsum(squared(final - early).sum(axis=2), axis=1)
    before = np.pad(sums, ((0, 0), (back, 0)))[:, : len(leads)]
    moved = np.maximum.accumulate((sums - before) / back, axis=1)
    return np.outer(misfit, (1 + leads / back) ** 2 * growth) + np.maximum(moved, 0)


def _weights(squares: Float[np.ndarray, "member step"]) -> Float[np.ndarray, "member step"]:
    weights = (squares.min(axis=0) / squares) ** _WEIGHT_POWER
    return weights / weights.sum(axis=0)


def _running_mean(values: Float[np.ndarray, " step"], width: int) -> Float[np.ndarray, " step"]:
    """Differences of a cumulative sum would lose the small values that follow large ones."""
    window = np.ones(min(width, len(values)))
    return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")
