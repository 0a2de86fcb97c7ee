"""A polynomial vector field by least squares on the slopes, as in operator inference."""

import itertools
import math

import numpy as np
from scipy.interpolate import make_interp_spline, make_smoothing_spline

from ..generality.problem import Problem
from ..monomials import monomials

_MOST_TERMS, _SUBSTEPS = 1000, 4


def best_regression(problem: Problem, noisy: bool) -> float:
    """The least error over ranks, degrees and ridges, chosen on the test runs. Each test run is
    given its true start."""
    data = problem.data
    times, states, params = data.run_times(0), np.asarray(data.states), np.asarray(data.params)
    mean, low, span = states.mean(axis=(0, 1)), params.min(axis=0), np.ptp(params, axis=0)
    _, sizes, axes = np.linalg.svd(np.vstack(states - mean), full_matrices=False)
    points, tests = (2 * (x - low) / span - 1 for x in (params, problem.test_params))
    errors = []
    for rank in sorted({min(rank, len(axes)) for rank in (10, 14, 20)}):
        decoder = axes[:rank] * sizes[0] / math.sqrt(states[..., 0].size)
        encoder = np.linalg.pinv(decoder)
        runs = ((states - mean) @ encoder).swapaxes(0, 1)
        spline = make_smoothing_spline(times, runs) if noisy else make_interp_spline(times, runs, 7)
        rows, slopes = (spline(times, order).reshape(-1, rank) for order in (0, 1))
        starts = (np.array(problem.truths)[:, 0] - mean) @ encoder
        for degree, ridge in itertools.product((1, 2, 3, 5), (1e-9, 1e-6, 1e-3)):
            if math.comb(rank + degree, degree) * (1 + points.shape[1]) <= _MOST_TERMS:
                design = _terms(rows, np.tile(points, (len(times), 1)), degree)
                weights = np.linalg.lstsq(design, slopes, rcond=ridge)[0]
                found = _simulated(weights, degree, starts, tests, problem.test_times[0])
                errors.append(problem.error(list(found @ decoder + mean)))
    return min(errors)


def _terms(states: np.ndarray, points: np.ndarray, degree: int) -> np.ndarray:
    both = monomials(states, degree)[:, :, None] * monomials(points, 1)[:, None]
    return both.reshape(len(states), -1)


@np.errstate(all="ignore")
def _simulated(
    weights: np.ndarray, degree: int, state: np.ndarray, points: np.ndarray, times: np.ndarray
) -> np.ndarray:
    states = [state]
    for step in np.repeat(np.diff(times) / _SUBSTEPS, _SUBSTEPS):
        rates = [0 * state]
        for share in (0, 0.5, 0.5, 1):
            rates.append(_terms(state + share * step * rates[-1], points, degree) @ weights)
        state = np.clip(state + step * np.tensordot([0, 1, 2, 2, 1], rates, 1) / 6, -1e6, 1e6)
        states.append(state)
    return np.stack(states[::_SUBSTEPS], axis=1)
