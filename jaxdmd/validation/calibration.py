"""From what validation saw to the model's error estimate."""

import math

import numpy as np
from jaxtyping import Float

from ..routes.contract import Trained
from ..utils.backend import adjoint, squared
from ..utils.sampling import TAPS, pad
from .uncertainty import Uncertainty

_SAMPLES = 8
# The settings were chosen to make these very errors small, so new ones will be larger.
_OPTIMISM = 1.5


def calibrate_uncertainty(trained: Trained) -> Uncertainty:
    cleaned, alignment = trained.cleaned, trained.alignment
    variances = trained.held_out.variances
    finite = variances[np.isfinite(variances)]
    variances = np.minimum(variances, finite.max() if len(finite) else 1.0)
    # Residuals per unit of the power function, as a Gaussian process would scale them.
    residuals = _OPTIMISM * trained.held_out.residuals / np.sqrt(variances)[:, None, None]
    seen = residuals[:, alignment.typical_window]
    levels = squared(seen).sum(axis=(1, 2)) + 1e-300
    samples = _fewer(residuals.reshape(len(residuals), -1) / len(residuals) ** 0.5)
    halfway, shares = _halfway_variance(cleaned.runs.states, cleaned.decoder)
    return Uncertainty(
        cardinal=trained.cardinal,
        interpolation=np.array([pad(x.reshape(residuals.shape[1:])) for x in samples]),
        levels=levels / levels.mean(),
        forecast=np.array(
            [[pad(_OPTIMISM * run) for run in sample] for sample in trained.forecast_errors]
        ),
        noise=cleaned.noise,
        halfway=halfway,
        floor=cleaned.floor,
        # On average a resampled value lies nearer to a sample than halfway.
        resampling=~alignment.on_grid / 4 * shares,
        # A look-up is of sixth order, so its variance goes with the twelfth power of the step.
        coarseness=np.minimum(alignment.strides, 2) ** 12 * shares,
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
