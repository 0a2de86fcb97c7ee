"""From what validation saw to the model's error estimate."""

import math

import numpy as np
from jaxtyping import Float, Inexact

from .._backend import adjoint, squared
from ..sampling import TAPS, pad
from ..uncertainty import Uncertainty
from .interpolation import Trial
from .preparation import Prepared

_SAMPLES = 8
# The settings were chosen to make these very errors small, so new ones will be larger.
_OPTIMISM = 1.5


def build_uncertainty(
    trial: Trial, forecast_errors: Inexact[np.ndarray, "sample run phase rank"], prepared: Prepared
) -> Uncertainty:
    variances = trial.cardinal.leave_one_out()[1]
    finite = variances[np.isfinite(variances)]
    variances = np.minimum(variances, finite.max() if len(finite) else 1.0)
    # Residuals per unit of the power function, as a Gaussian process would scale them.
    residuals = _OPTIMISM * trial.residuals / np.sqrt(variances)[:, None, None]
    seen = residuals[:, trial.layout.typical_window]
    levels = squared(seen).sum(axis=(1, 2)) + 1e-300
    samples = _fewer(residuals.reshape(len(residuals), -1) / len(residuals) ** 0.5)
    halfway, shares = _halfway_variance(trial.runs.states, prepared.decoder)
    factors = [~trial.layout.on_grid / 4, np.minimum(trial.layout.strides, 2) ** 12]
    return Uncertainty(
        interpolation=np.array([pad(x.reshape(residuals.shape[1:])) for x in samples]),
        levels=levels / levels.mean(),
        forecast=np.array([[pad(_OPTIMISM * run) for run in sample] for sample in forecast_errors]),
        variances=np.array([prepared.noise, halfway, prepared.floor]),
        roughness=np.array(factors) * shares,
    )


def _halfway_variance(
    runs: list[np.ndarray], decoder: np.ndarray
) -> tuple[Float[np.ndarray, " channel"], Float[np.ndarray, " run"]]:
    """The error of a look-up between samples, from the first difference that it ignores, and
    each run's error relative to that mean."""
    order = min(TAPS, min(len(run) for run in runs) - 1)
    # Twice the central error, for the ends of a run, where the look-up is one-sided.
    weight = 2 * math.comb(order, order // 2) / 4**order
    errors = [weight * np.diff(run, order, axis=0) / (len(run) - order) ** 0.5 for run in runs]
    covariance = sum(adjoint(x) @ x for x in errors) / len(runs)
    energies = np.array([squared(x).sum() for x in errors]) + 1e-300
    return np.abs((decoder.conj() * (covariance @ decoder)).sum(axis=0)), energies / energies.mean()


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
    energies = squared(forecast_errors).sum(axis=(0, 3))
    firsts = trial.layout.seen.astype(int) + 1
    return np.array([_share(trial, k, energies[k], first, limit) for k, first in enumerate(firsts)])


def agreeing_share(trial: Trial, limit: float) -> float:
    """The same for the leave-one-out error, over the whole time range. It is that of the lower
    quartile of the inner runs; those on the edge are extrapolated, and judged by their median."""
    energies = squared(trial.residuals).sum(axis=2)
    # A start-up may differ between runs and then die away, which is no loss of trust.
    shares = np.array(
        [
            _share(trial, k, energies[k], first, limit) if trial.errors[1, k] > limit else 1.0
            for k, first in enumerate(trial.layout.firsts)
        ]
    )
    params, (low, high) = trial.runs.params, trial.runs.bounds
    inner = (((params > low) & (params < high)) | (low == high)).all(axis=1)
    if inner.sum() >= 4:
        return float(np.quantile(shares[inner], 0.25, method="lower"))
    return float(np.quantile(shares, 0.5, method="higher"))


def _share(trial: Trial, index: int, energy: np.ndarray, first: int, limit: float) -> float:
    run, last = trial.table[index], int(trial.layout.wanted[index]) + 1
    mean = run[trial.layout.firsts[index] : int(trial.layout.seen[index]) + 1].mean(axis=0)
    # A run that grows is judged against its size at the time.
    size, signal = trial.runs.sizes[index], squared(run[first:last] - mean).sum(axis=1)
    allowed = limit**2 * np.clip(signal, size**2, (1e6 * size) ** 2)
    failing = np.flatnonzero(~(np.cumsum(energy[first:last]) <= np.cumsum(allowed)))
    return failing[0] / len(signal) if len(failing) else 1.0
