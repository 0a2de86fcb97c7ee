"""From what validation saw to the model's error estimate."""

import math

import numpy as np
from jaxtyping import Float, Inexact

from .._backend import adjoint, squared
from ..sampling import TAPS, pad
from ..uncertainty import Uncertainty
from .interpolation import Trial

_SAMPLES = 8
# The settings were chosen to make these very errors small, so new ones will be larger.
_OPTIMISM = 1.5


def build_uncertainty(
    trial: Trial,
    forecast_errors: Inexact[np.ndarray, "sample run phase rank"],
    decoder: Inexact[np.ndarray, "rank channel"],
    noise: Float[np.ndarray, " channel"],
    floor: Float[np.ndarray, " channel"],
) -> Uncertainty:
    variances = trial.cardinal.leave_one_out()[1]
    finite = variances[np.isfinite(variances)]
    variances = np.minimum(variances, finite.max() if len(finite) else 1.0)
    # Residuals per unit of the power function, as a Gaussian process would scale them.
    residuals = _OPTIMISM * trial.residuals / np.sqrt(variances)[:, None, None]
    seen = residuals[:, : int(np.median(trial.layout.seen)) + 1]
    levels = squared(seen).sum(axis=(1, 2)) + 1e-300
    samples = _fewer(residuals.reshape(len(residuals), -1) / len(residuals) ** 0.5)
    halfway = _halfway_variance(trial.runs.states, decoder)
    resampled = not trial.layout.on_grid.all()
    return Uncertainty(
        interpolation=np.array([pad(x.reshape(residuals.shape[1:])) for x in samples]),
        levels=levels / levels.mean(),
        forecast=np.array([[pad(_OPTIMISM * run) for run in sample] for sample in forecast_errors]),
        variances=np.array([noise, halfway, floor + resampled * halfway / 16]),
    )


def _halfway_variance(runs: list[np.ndarray], decoder: np.ndarray) -> Float[np.ndarray, " channel"]:
    """The error of a look-up between samples, from the first difference that it ignores."""
    order = min(TAPS, min(len(run) for run in runs) - 1)
    weight = math.comb(order, order // 2) / 4**order
    # Four times the central error, for the ends of a run, where the look-up is one-sided.
    differences = [np.diff(run, order, axis=0) for run in runs]
    covariance = np.mean([adjoint(x) @ x / len(x) for x in differences], axis=0)
    return (4 * weight) ** 2 * np.abs((decoder.conj() * (covariance @ decoder)).sum(axis=0))


def _fewer(rows: np.ndarray) -> np.ndarray:
    """At most `_SAMPLES` rows whose squares add up to about the same: the leading principal
    combinations, and a signed sum of the rest."""
    if len(rows) <= _SAMPLES:
        return rows
    mixing = adjoint(np.linalg.eigh(rows @ adjoint(rows))[1])[::-1]
    return np.vstack([mixing[: _SAMPLES - 1], mixing[_SAMPLES - 1 :].sum(axis=0)]) @ rows


def trusted_share(
    trial: Trial, forecast_errors: np.ndarray, limit: float
) -> Float[np.ndarray, " run"]:
    """For each run, the share of its forecast before the estimated error passes `limit` times
    the run's variation; 1 if it never does."""
    shares = []
    for index, size in enumerate(trial.runs.sizes):
        first, last = int(trial.layout.seen[index]) + 1, int(trial.layout.wanted[index]) + 1
        energy = squared(forecast_errors[:, index, first:last]).sum(axis=(0, 2))
        steps = np.arange(1, len(energy) + 1)
        run = trial.table[index]
        # A run that grows is judged against its present size, if that is confirmed.
        grown = np.cumsum(squared(run[first:last] - run[:first].mean(axis=0)).sum(axis=1)) / steps
        scale = np.clip(grown, size**2, (1e6 * size) ** 2)
        failing = np.flatnonzero(~(np.cumsum(energy) / steps <= limit**2 * scale))
        shares.append(failing[0] / len(energy) if len(failing) else 1.0)
    return np.array(shares)
