"""The programs that turn pairs of forecasts into one forecast, with samples of its error.

Held-back parts are padded with zeros at their start and forecasts at their end, so that the last
snapshot of every run is at the same place.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..numerics.backend import Array, adjoint, namespace, running_maximum, squared
from ..numerics.programs import Job, Program, zero_padded
from .task import EXACT, ForecastPair, ForecastTask, Frame

# Stands in for a forecast that overflowed, in units of the run's size.
_DIVERGED = 1e30
# Weights fall with this power of the expected squared error: faster than a member can diverge.
_WEIGHT_POWER = 1.5
# An error that happens to shrink with the lead is scaled up by no more than this, in its square.
_MOST_RESCALING = 4.0
# In the logarithm, the most that an error is expected to grow; it keeps the weights finite.
_MOST_GROWTH = 100
# The sizes that held-back parts, forecasts and a run's own directions are padded to.
_BACKS, _STEPS, _RANKS = (64, 256), (256, 1024), (16, 64)


class Forecast(NamedTuple):
    values: Inexact[Array, "step rank"]
    # Two samples of the error of `values`: how far the held-back part moved it, and the scatter
    # of a committee's members.
    revision: Inexact[Array, "step rank"]
    scatter: Inexact[Array, "step rank"]
    # The relative error on the held-back part of the run.
    backtest: Any


class _Run(NamedTuple):
    """What the programs need of a task."""

    held: Inexact[Array, "back rank"]
    # Without padding: the snapshots that are held back, those forecast (at least one), and all.
    back: Any
    steps: Any
    snapshots: Any
    # What errors are measured against.
    size: Any
    growth_limit: Any


class _Pairs(NamedTuple):
    """The final forecasts, and the early ones in and after the held-back part."""

    final: Inexact[Array, "*member step rank"]
    tested: Inexact[Array, "*member back rank"]
    early: Inexact[Array, "*member step rank"]


def weighted_mean(pairs: Sequence[ForecastPair], frame: Frame, task: ForecastTask) -> Job[Forecast]:
    """Of forecasts that were made in a `frame`. A member that diverges loses its weight faster than
    it grows, so the mean does not follow it."""
    program = _weighted_mean.dense
    rows = zero_padded(frame.rows, program.size_among(len(frame.rows), _RANKS), len(frame.mean))
    stacked, run = _padded(program, pairs, task, len(rows))
    return _unpadded((yield from program.result(stacked, Frame(frame.mean, rows), run)), task)


def with_errors(pair: ForecastPair, task: ForecastTask) -> Job[Forecast]:
    """The final forecast as it is."""
    program = _with_errors.dense
    stacked, run = _padded(program, [pair], task, task.smooth.shape[1])
    return _unpadded((yield from program.result(_Pairs(*(x[0] for x in stacked)), run)), task)


def expected_errors(
    pairs: Sequence[ForecastPair], task: ForecastTask
) -> Job[Float[np.ndarray, " member"]]:
    """Relative, and over the whole horizon."""
    program = _expected_squares.dense
    stacked, run = _padded(program, pairs, task, task.smooth.shape[1])
    squares = yield from program.result(stacked, run)
    return np.sqrt(squares[:, : run.steps].mean(axis=1)) / task.size


def _padded(
    program: Program, pairs: Sequence[ForecastPair], task: ForecastTask, rank: int
) -> tuple[_Pairs, _Run]:
    back, steps = task.held_back, len(pairs[0].final)

    def future(values: np.ndarray) -> np.ndarray:
        return zero_padded(values, program.size_among(steps, _STEPS), rank)

    def past(values: np.ndarray, channels: int) -> np.ndarray:
        return zero_padded(values[::-1], program.size_among(back, _BACKS), channels)[::-1]

    parts = [(future(x.final), past(x.early[:back], rank), future(x.early[back:])) for x in pairs]
    held = past(task.smooth[-back:], task.smooth.shape[1])
    run = _Run(held, back, steps, len(task.states), task.size, task.growth_limit)
    return _Pairs(*map(np.array, zip(*parts, strict=True))), run


def _unpadded(padded: Forecast, task: ForecastTask) -> Forecast:
    values, revision, scatter = (part[: task.steps] for part in padded[:-1])
    return Forecast(values, revision, scatter, float(padded.backtest))


def _tamed(pairs: _Pairs, run: _Run) -> _Pairs:
    """With a huge value in place of any that is larger, or not finite."""
    xp, limit = namespace(pairs), _DIVERGED * run.size
    return _Pairs(*(xp.where(xp.abs(x) < limit, x, limit) for x in pairs))


def _misfit(held: Any, tested: Any, run: _Run) -> Inexact[Array, "*member back rank"]:
    """Their difference, and zero in the padding."""
    xp, members = namespace(tested), (None,) * (tested.ndim - 2)
    is_real = (xp.arange(len(held)) >= len(held) - run.back)[:, None]
    return xp.where(is_real[members], held[members] - tested, 0.0)


@Program
def _expected_squares(pairs: _Pairs, run: _Run, unseen: Any = 0.0) -> Float[Array, "member step"]:
    """The squared error to expect at each step: that of the backtest, grown with the lead, plus
    how far the forecast moved when it was given the held-back part. `unseen` is the squared norm
    of what that part has outside the forecasts' coordinates."""
    xp, back, (final, tested, early) = namespace(pairs), run.back, _tamed(pairs, run)
    leads = xp.arange(1, final.shape[1] + 1)
    missed = squared(_misfit(run.held, tested, run)).sum(axis=(1, 2)) + unseen
    misfit = missed / back + (EXACT * run.size) ** 2
    growth = xp.exp(xp.minimum(leads * xp.log(run.growth_limit), _MOST_GROWTH))
    # Averaged over the recent past, so that it neither dips at a crossing nor lags a blow-up.
    sums = xp.cumsum(squared(final - early).sum(axis=2), axis=1)
    before = xp.where((leads > back)[None], sums[:, xp.maximum(leads - 1 - back, 0)], 0.0)
    moved = running_maximum((sums - before) / back, axis=1)
    return xp.outer(misfit, (1 + leads / back) ** 2 * growth) + xp.maximum(moved, 0)


@Program
def _weighted_mean(pairs: _Pairs, frame: Frame, run: _Run) -> Forecast:
    """The frame keeps distances, so only the results need to leave it."""
    xp, pairs = namespace(pairs), _tamed(pairs, run)
    centred = _misfit(run.held, frame.mean[None], run)
    held = centred @ adjoint(frame.rows)
    unseen = squared(centred - held @ frame.rows).sum()
    expected = _expected_squares(pairs, run._replace(held=held), unseen)
    weights = (expected.min(axis=0, keepdims=True) / expected) ** _WEIGHT_POWER
    weights = weights / weights.sum(axis=0, keepdims=True)
    final, early = (xp.einsum("cs,csr->sr", weights, x) for x in (pairs.final, pairs.early))
    tested = xp.tensordot(weights[:, 0], pairs.tested, axes=1)
    mean = _Pairs(*(frame.mean[None] + x @ frame.rows for x in (final, tested, early)))

    # The members' scatter, as one run: its direction is that of the member that adds most to it.
    wanted = xp.arange(len(final)) < run.steps
    scatter = (pairs.final - final[None]) * xp.sqrt(weights * wanted[None])[..., None]
    energies = squared(scatter).sum(axis=2)
    main = xp.argmax(energies.sum(axis=1))
    total, its = (
        _running_mean(x, wanted, run.back, len(held))
        for x in (energies.sum(axis=0), energies[main])
    )
    spread = scatter[main] * xp.sqrt(total / (its + 1e-300))[:, None]
    return _with_errors(mean, run)._replace(scatter=spread @ frame.rows)


@Program
def _with_errors(pair: _Pairs, run: _Run) -> Forecast:
    xp, back, (final, tested, early) = namespace(pair), run.back, _tamed(pair, run)
    missed, moved, order = _misfit(run.held, tested, run), final - early, xp.arange(len(final))
    first, wanted, width = len(missed) - back, order < run.steps, xp.maximum(back // 2, 1)

    # The early forecast is `back` steps further from its data; scale it to the same lead.
    squares = squared(xp.concatenate([missed, moved])).sum(axis=1)
    known = xp.concatenate([xp.arange(len(missed)) >= first, wanted])
    energy = _running_mean(squares, known, width, len(missed)) + 1e-300
    at_same_lead, later = energy[first + order], energy[len(missed) :]
    factors = xp.minimum(at_same_lead / later, _MOST_RESCALING)

    # Two forecasts can agree and both be wrong, so the measured misfit makes up any shortfall.
    # Its later half is repeated for longer leads.
    repeated = back // 2 + (order - back) % (back - back // 2)
    measured = missed[first + xp.where(order < back, order, repeated)]
    # Slow changes hide in a window, and show once the lead is longer than the window itself.
    measured = measured * xp.maximum(order / run.snapshots, 1)[:, None]
    level = _running_mean(squared(measured).sum(axis=1), wanted, width, len(missed)) + 1e-300
    shortfall = xp.maximum(1 - factors * later / level, 0)
    revision = moved * xp.sqrt(factors)[:, None] + measured * xp.sqrt(shortfall)[:, None]
    backtest = xp.sqrt(squared(missed).sum() / back) / run.size
    return Forecast(pair.final, revision, xp.zeros_like(final), backtest)


def _running_mean(
    values: Float[Array, " step"], known: Bool[Array, " step"], width: Any, widest: int
) -> Float[Array, " step"]:
    """Of the `known` values about each. Differences of a cumulative sum would lose the small values
    that follow large ones."""
    xp = namespace(values)
    width = xp.minimum(width, known.sum())
    window, centres = 1.0 * (xp.arange(widest) < width), xp.arange(len(values))
    sums, counts = (
        xp.convolve(x, window)[centres + (width - 1) // 2]
        for x in (xp.where(known, values, 0.0), 1.0 * known)
    )
    return sums / xp.maximum(counts, 1)
