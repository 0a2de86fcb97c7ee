"""Forecasting one run with several variants, each trusted as far as it has earned."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from .._backend import squared
from .._devices import threaded
from ..dmd import AbstractDMD
from ..dmd.stability import growth_limit
from .backtest import EXACT, Case, forecast

# Stands in for a forecast that overflowed, in units of the run's size.
_DIVERGED = 1e30


class Extension(NamedTuple):
    values: Inexact[np.ndarray, "step rank"]
    # Two samples of the error of `values`.
    errors: Inexact[np.ndarray, "2 step rank"]
    # The relative error on the held-back part of the run.
    backtest: float


def _tamed(values: np.ndarray, case: Case) -> np.ndarray:
    limit = _DIVERGED * case.size
    return np.where(np.abs(values) < limit, values, limit)


def _two_forecasts(dmd: AbstractDMD | None, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """From the end of the run, and from before its held-back part. None holds the last state."""
    back, steps = case.held_back, max(case.steps, 1)
    if dmd is None:
        return np.tile(case.smooth[-1], (steps, 1)), np.tile(
            case.smooth[-back - 1], (back + steps, 1)
        )
    return forecast(dmd, case.states, steps), forecast(dmd, case.states[:-back], back + steps)


def _distrust(final: np.ndarray, early: np.ndarray, case: Case) -> Float[np.ndarray, " step"]:
    """A squared error to expect at each step: that of the backtest, grown with the lead, plus
    how far the forecast moved when it was given the held-back part."""
    back, leads = case.held_back, np.arange(1, len(final) + 1)
    misfit = squared(early[:back] - case.smooth[-back:]).sum() / back + (EXACT * case.size) ** 2
    growth = np.exp(np.minimum(leads * np.log(growth_limit(case.smooth)), 100))
    moved = squared(final - early[back:]).sum(axis=1)
    # Averaged over the recent past, so that it neither dips at a crossing nor lags a blow-up.
    sums = np.cumsum(moved)
    moved = np.maximum.accumulate((sums - np.append(np.zeros(back), sums)[: len(sums)]) / back)
    return misfit * (1 + leads / back) ** 2 * growth + np.maximum(moved, 0)


def extend_alone(dmd: AbstractDMD, case: Case) -> Extension:
    final, early = _two_forecasts(dmd, case)
    return _extension(final, _tamed(early, case), np.zeros_like(final), case)


def extend_together(members: tuple[AbstractDMD, ...], case: Case) -> Extension:
    """A weighted mean of the members and of holding the last state. A member that diverges loses
    its weight faster than it grows, so the mean stays bounded."""
    (mean, rows), own = case.frame, case.in_own_frame()
    if not all(dmd.affine for dmd in members):
        # Moving the origin would change what the other members mean.
        mean, rows, own = 0 * mean, np.eye(len(mean)), case
    pairs = [
        [mean + _tamed(x, own) @ rows for x in _two_forecasts(dmd, own)] for dmd in (*members, None)
    ]
    if case.travelled is not None:
        pairs.append(list(case.travelled))
    finals, earlies = (np.array(side) for side in zip(*pairs, strict=True))
    distrust = np.array([_distrust(final, early, case) for final, early in pairs])
    weights = (distrust.min(axis=0) / distrust) ** 1.5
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
    return _extension(final, early, spread, case)


def _running_mean(values: np.ndarray, width: int) -> np.ndarray:
    window = np.ones(min(width, len(values)))
    return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")


def _extension(final: np.ndarray, early: np.ndarray, spread: np.ndarray, case: Case) -> Extension:
    back = case.held_back
    misfit = np.vstack([case.smooth[-back:], _tamed(final, case)]) - early
    # The early forecast is `back` steps further from its data; scale it to the same lead.
    energy = _running_mean(squared(misfit).sum(axis=1), max(back // 2, 1)) + 1e-300
    factors = np.minimum(energy[:-back] / energy[back:], 4.0)
    moved = misfit[back:] * np.sqrt(factors)[:, None]
    # Two forecasts can agree and both be wrong, so the measured misfit makes up any shortfall.
    tail = misfit[back // 2 : back]
    measured = np.pad(misfit[:back], ((0, len(final)), (0, 0)))[: len(final)]
    measured[back:] = np.resize(tail, measured[back:].shape)
    # Slow changes hide in a window, and show once the lead is longer than the window itself.
    measured = measured * np.maximum(np.arange(len(final)) / len(case.states), 1)[:, None]
    level = _running_mean(squared(measured).sum(axis=1), max(back // 2, 1)) + 1e-300
    moved = moved + measured * np.sqrt(np.maximum(1 - factors * energy[back:] / level, 0))[:, None]
    backtest = np.sqrt(squared(misfit[:back]).sum() / back) / case.size
    return Extension(
        final[: case.steps], np.array([moved, spread])[:, : case.steps], float(backtest)
    )


def most_reliable(rivals: list[AbstractDMD], cases: list[Case]) -> AbstractDMD:
    """The one variant with the least distrust over the whole horizon, worst cases counting most."""

    def distrust(job: tuple[AbstractDMD, Case]) -> float:
        dmd, case = job
        final, early = (_tamed(x, case) for x in _two_forecasts(dmd, case))
        return float(np.sqrt(_distrust(final, early, case).mean()) / case.size)

    scores = np.array(list(threaded(distrust, [(dmd, case) for dmd in rivals for case in cases])))
    return rivals[int(np.argmin(scores.reshape(len(rivals), -1).mean(axis=1)))]
