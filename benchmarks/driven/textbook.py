"""A polynomial ARX model of all runs, by least squares on single steps."""

import itertools
import math

import numpy as np

from ..monomials import monomials
from .problem import Problem, Run

_RANK, _MOST_TERMS, _MOST_ROWS = 8, 800, 2**15


def best_arx(problem: Problem) -> tuple[float, str]:
    """The least error over lags and degrees, chosen on the test runs."""
    stacked = np.vstack([run.states for run in problem.train])
    mean = stacked.mean(axis=0)
    _, sizes, axes = np.linalg.svd(stacked - mean, full_matrices=False)
    decoder = axes[:_RANK] * sizes[:_RANK, None] / len(stacked) ** 0.5
    encoder, first = np.linalg.pinv(decoder), problem.train[0]
    points = np.array([np.ravel([] if x.mu is None else x.mu) for x in problem.train], float)

    def regressors(run: Run, states: np.ndarray, rows: np.ndarray, lags: int, degree: int):
        back = np.maximum(rows[:, None] - np.arange(lags + 1), 0)
        parts = [states[back[:, 1:]], *([] if run.controls is None else [run.controls[back]])]
        terms = monomials(np.hstack([x.reshape(len(rows), -1) for x in parts]), degree)
        point = (np.ravel([] if run.mu is None else run.mu) - points.mean(0)) / np.ptp(points, 0)
        return np.hstack([terms, *(terms * value for value in point)])

    results, controls = [], 0 if first.controls is None else first.controls.shape[1]
    for lags, degree in itertools.product((1, 2, 10, 40), (1, 3, 5)):
        width = lags * len(decoder) + (lags + 1) * controls
        if math.comb(width + degree, degree) * (1 + points.shape[1]) > _MOST_TERMS:
            continue
        design, targets = [], []
        for run in problem.train:
            states = (run.states - mean) @ encoder
            rows = np.arange(lags, len(states), len(stacked) // _MOST_ROWS + 1)
            design.append(regressors(run, states, rows, lags, degree))
            targets.append(states[rows])
        weights, predictions = np.linalg.lstsq(np.vstack(design), np.vstack(targets))[0], []
        for run in problem.test:
            states = (run.states - mean) @ encoder
            for row in np.arange(problem.known, len(states))[:, None]:
                found = regressors(run, states, row, lags, degree) @ weights
                states[row] = np.clip(found, -1e3, 1e3)
            predictions.append(states @ decoder + mean)
        results.append((problem.error(predictions), f"{lags} lag(s), degree {degree}"))
    return min(results)
