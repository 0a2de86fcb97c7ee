"""What the residuals of a calibration say about the noise, and about the parameters' errors."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# A column with fewer observations shares its noise level with the others like it.
_FEW = 10
# Standard deviations within which a statistic is put down to chance.
_CHANCE = 4.0
# How far the surrogate's error may exceed its estimate before the data is doubted.
_LEEWAY = 3.0
# How far the residuals may exceed a given noise, beside what chance explains.
_NOISE_LEEWAY = 1.1
# Neighbours that correlate by more than this are not put down to chance, however few they are.
_SURE_CORRELATION = 0.85


class Noise(NamedTuple):
    """The noise that the standard errors assume.

    Attributes:
        lengths: how many successive observations count as one independent one.
        unexplained: the columns whose residuals are more than noise and surrogate error.
    """

    deviations: Float[np.ndarray, "time column"]
    lengths: Float[np.ndarray, " column"]
    unexplained: Bool[np.ndarray, " column"]


def assess(
    residuals: Float[np.ndarray, "time column"],
    seen: Bool[np.ndarray, "time column"],
    owners: Int[np.ndarray, " column"],
    surrogate: Float[np.ndarray, "time column"],
    shape: Float[np.ndarray, "time column"],
    known: bool,
    parameters: int,
) -> Noise:
    """The noise is `shape` times a level for each column: 1 if it is `known` and fits the
    residuals, and otherwise estimated from them. Rows are in the order of time. Columns with the
    same owner count as one, with their values row by row."""
    counts = seen.sum(axis=0)
    few, freedom = pooled(counts, owners) < _FEW, max(1 - parameters / counts.sum(), 1e-12)
    owners = np.where(few, 0, owners + 1)
    sizes = np.maximum(pooled(counts, owners), 1)

    def mean_square(values: np.ndarray) -> np.ndarray:
        return pooled((values**2).sum(axis=0), owners) / sizes

    scaled = residuals / np.where(seen, shape, 1.0)
    total = mean_square(scaled) / freedom
    expected = mean_square(surrogate / np.where(seen, shape, 1.0))
    # Differences of neighbours keep white noise, and lose what is smooth.
    white, order = total.copy(), np.argsort(owners, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        if not few[own[0]]:
            white[own] = np.mean(np.diff(scaled[:, own][seen[:, own]]) ** 2) / 2
    white = np.minimum(white, total)
    level = np.maximum(total - expected, white)
    correlation = 1 - white / np.maximum(level, 1e-300)
    correlated = (level > 0) & (correlation > np.minimum(_CHANCE / sizes**0.5, _SURE_CORRELATION))
    # The variance of the mean of an AR(1) process, over that of white noise.
    lengths = np.minimum((1 + correlation) / np.maximum(1 - correlation, 1e-12), sizes)
    allowed = _LEEWAY**2 * expected
    if known:
        unexplained = (
            total > (_NOISE_LEEWAY + _CHANCE / (2 * sizes * freedom) ** 0.5) ** 2 + allowed
        )
        level = np.where(unexplained, level, 1.0)
    else:
        unexplained = correlated & (total - white > white / 2 + allowed)
    return Noise(seen * shape * level**0.5, np.where(correlated, lengths, 1.0), unexplained)


def pooled(values: Float[np.ndarray, " column"], owners: Int[np.ndarray, " column"]) -> np.ndarray:
    """For each column, the sum over all that have its owner."""
    return np.bincount(owners, values)[owners]


def covariance(
    jacobian: Float[np.ndarray, "time column free"],
    weights: Float[np.ndarray, "time column"],
    noise: Noise,
    surrogate: Float[np.ndarray, "time column"],
) -> Float[np.ndarray, "free free"]:
    """Of the weighted least-squares estimate, in the unit cube.

    A change `e` of the data moves the estimate by `gain @ e`. Noise adds in squares. Nothing says
    how the surrogate's errors are correlated, and they are smooth, so they add in absolute value:
    the largest standard deviation that any correlation could give.
    """
    count = jacobian.shape[-1]
    weighted = (jacobian * weights[..., None]).reshape(-1, count)
    # A prior as wide as the cube gives a direction without information an error of that size.
    left, values, right = np.linalg.svd(np.vstack([weighted, np.eye(count)]), full_matrices=False)
    inverse = (right.T / values) @ left.T
    gain, prior = inverse[:, :-count] * weights.ravel(), inverse[:, -count:]
    random = gain * (noise.deviations * noise.lengths**0.5).ravel()
    systematic = gain * surrogate.ravel()
    norms = np.maximum(np.linalg.norm(systematic, axis=1), 1e-150)
    systematic = systematic * (np.abs(systematic).sum(axis=1) / norms)[:, None]
    return random @ random.T + systematic @ systematic.T + prior @ prior.T
