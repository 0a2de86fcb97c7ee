"""POD with a Gaussian process of scikit-learn for each mode, at its best on the test runs."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from .problem import Problem

_RANKS = (2, 4, 8, 16)
_SMOOTHNESS = {"Gaussian": np.inf, "Matérn": 2.5}


class Result(NamedTuple):
    error: float
    end_error: float | None
    setting: str


def best_process(problem: Problem) -> Result:
    """Each field has its own basis of whole runs. Runs that end are compared at equal shares of
    their lengths, whose logarithm gets a process too."""
    data, results = problem.data, []
    states = np.array([data.run_states(run) for run in range(len(data))], float)
    for (name, smoothness), logged in itertools.product(_SMOOTHNESS.items(), (False, True)):
        points = np.vstack([data.params, problem.test_params])
        if logged:
            points = np.log(points, out=points, where=(points > 0).all(axis=0))
        points = (points - points[: len(data)].min(axis=0)) / np.ptp(points[: len(data)], axis=0)
        regress = _Regression(*np.split(points, [len(data)]), smoothness)
        by_rank = np.zeros((len(_RANKS), len(problem.test_params), *states.shape[1:]))
        for part in data.fields.values() or [slice(None)]:
            by_rank[..., part] = regress.by_rank(states[..., part])
        ends = None
        if problem.ends_vary:
            ends = np.exp(regress(np.log([times[-1] for times in data.times])))
        for rank, runs in zip(_RANKS, by_rank, strict=True):
            error = problem.error(_at_test_times(problem, runs, ends))
            setting = f"rank {rank}, {name}{', log' * logged}"
            results.append(
                Result(error, None if ends is None else problem.end_error(ends), setting)
            )
    return min(results, key=lambda result: result.error)


class _Regression(NamedTuple):
    points: np.ndarray
    tests: np.ndarray
    smoothness: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        lengths = Matern(np.ones(self.points.shape[1]), (1e-2, 1e3), self.smoothness)
        kernel = ConstantKernel(1.0, (1e-3, 1e6)) * lengths + WhiteKernel(1e-4, (1e-12, 1))
        process = GaussianProcessRegressor(
            kernel, normalize_y=True, n_restarts_optimizer=1, random_state=0
        )
        with warnings.catch_warnings(action="ignore"):
            return process.fit(self.points, values).predict(self.tests)

    def by_rank(self, states: np.ndarray) -> np.ndarray:
        mean = states.mean(axis=0)
        rows = (states - mean).reshape(len(states), -1)
        modes = np.linalg.svd(rows, full_matrices=False)[2][: max(_RANKS)]
        amounts = np.column_stack([self(rows @ mode) for mode in modes])
        found = np.array([amounts[:, :rank] @ modes[:rank] for rank in _RANKS])
        return mean + found.reshape(len(_RANKS), -1, *mean.shape)


def _at_test_times(problem: Problem, runs: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    if problem.test_times is None:
        return runs[:, 0]
    if ends is None:
        return runs
    rows = zip(runs, ends, problem.test_times, strict=True)
    return np.array(
        [CubicSpline(np.linspace(0, end, len(x)), x)(np.minimum(t, end)) for x, end, t in rows]
    )
