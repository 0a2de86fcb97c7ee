"""Removing nonlinear terms that the runs do not support. They would dominate an extrapolation."""

import math

import numpy as np
from jaxtyping import Bool, Float

from .dictionary import Untrained
from .refinement import REMOVED, curvature, refine
from .shooting import Attempt, Segments, retried

# Below this, the BIC penalty of a term would fall again.
_LEAST_SAMPLES = math.e
# The cost is only nearly quadratic, so a round removes at most a share of what is left, and is
# followed by a few iterations. If it fails, it is tried with a smaller share.
_SHARE, _LEAST_SHARE, _ITERATIONS, _MOST_ROUNDS = 0.6, 0.1, 3, 8


def pruned(untrained: Untrained, now: Attempt, segments: Segments) -> tuple[Attempt, int]:
    """Backward elimination by Schwarz's criterion, with the number of iterations that it took."""
    nonlinear = np.zeros(now.weights.output.shape, bool)
    nonlinear[: len(untrained.nonlinear)] = untrained.nonlinear[:, None] > 0
    left = np.append(nonlinear, np.zeros(now.weights.hidden.size, bool))
    share, done = _SHARE, 0
    for _ in range(_MOST_ROUNDS):
        if not left.any() or share < _LEAST_SHARE or not np.isfinite(now.cost):
            break
        samples = _independent_samples(now.errors, segments.used)
        threshold, matrix = np.log(samples) / samples, curvature(untrained, now, segments)
        weights, removed = _eliminated(now.weights.flat(), matrix, left, threshold, share)
        if not removed.any():
            break
        penalties = np.where(removed, REMOVED, untrained.penalties.flat())
        fewer = untrained._replace(penalties=now.weights.shaped(penalties))
        start = retried(fewer, now.weights.shaped(weights), segments, segments.steps, now.shifts)
        found, iterations = refine(fewer, start, segments, segments.steps, _ITERATIONS)
        done += iterations + 1
        if found.cost < now.cost + threshold * removed.sum():
            untrained, now, left = fewer, found, left & ~removed
        else:
            share /= 3
    return now, done


def _eliminated(
    weights: Float[np.ndarray, " weight"],
    matrix: Float[np.ndarray, "weight weight"],
    left: Bool[np.ndarray, " weight"],
    threshold: float,
    share: float,
) -> tuple[Float[np.ndarray, " weight"], Bool[np.ndarray, " weight"]]:
    """Optimal brain surgeon (Hassibi and Stork, 1993): the weight that least raises the cost is
    removed, and the others are adjusted."""
    removed, scales = np.zeros_like(left), np.diag(matrix) ** -0.5
    if not np.isfinite(matrix).all():
        return weights, removed
    inverse = np.linalg.inv(matrix * np.outer(scales, scales) + 1e-12 * np.eye(len(scales)))
    weights = weights / scales
    for _ in range(int(np.ceil(share * left.sum()))):
        costs = np.where(left & ~removed, weights**2 / np.maximum(np.diag(inverse), 1e-300), np.inf)
        if not costs[index := np.argmin(costs)] < threshold:
            break
        column, removed[index] = inverse[index] / inverse[index, index], True
        weights = weights - weights[index] * column
        inverse = inverse - np.outer(column, inverse[index])
    return weights * scales * ~removed, removed


def _independent_samples(
    errors: Float[np.ndarray, "segment step rank"], used: Bool[np.ndarray, "segment step"]
) -> float:
    """The effective sample size: the rows over the correlation time of their errors."""
    power = np.abs(np.fft.rfft(errors, 2 * errors.shape[1], axis=1)) ** 2
    correlation = np.fft.irfft(power.sum(axis=0), axis=0)[: errors.shape[1] // 4 + 1]
    times = 2 * ((correlation / (correlation[:1] + 1e-300)) ** 2).sum(axis=0) - 1
    return max(float(used.sum() / max(times.mean(), 1)), _LEAST_SAMPLES)
