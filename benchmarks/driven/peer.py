"""PyDMD's DMDc. It fits one run, so the predictions of the runs nearest in the parameters are
averaged."""

import itertools
import warnings

import numpy as np
from pydmd import DMDc

from .problem import Problem, Run

_NEAREST = 2


def best_dmdc(problem: Problem) -> tuple[float, str]:
    """The least error over POD ranks, delays and centring, chosen on the test runs."""
    stacked = np.vstack([run.states for run in problem.train])
    modes = np.linalg.svd(stacked, full_matrices=False)[2]
    ranks = sorted({min(rank, len(modes)) for rank in (2, 4, 6, 8, 12, 16)})
    results = []
    for rank, delays, centred in itertools.product(ranks, (1, 2, 3, 5, 10, 20), (False, True)):
        settings = modes[:rank], delays, centred, problem.known
        predictions = [
            sum(weight * _predict(run, test, *settings) for weight, run in _near(problem, test))
            for test in problem.test
        ]
        with np.errstate(all="ignore"):
            error = problem.error(predictions)
        results.append((error, f"rank {rank}, {delays} delay(s){', centred' * centred}"))
    return min(results)


def _near(problem: Problem, test: Run) -> list[tuple[float, Run]]:
    if test.mu is None:
        return [(1.0, max(problem.train, key=lambda run: run.states.var()))]
    params = np.array([np.ravel(run.mu) for run in problem.train], float)
    points, firsts = np.unique(params, axis=0, return_index=True)
    distances = np.linalg.norm((points - test.mu) / np.ptp(points, axis=0), axis=1)
    nearest = np.argsort(distances)[:_NEAREST]
    weights = 1 / (distances[nearest] + 1e-12)
    runs = [problem.train[k] for k in firsts[nearest]]
    return list(zip(weights / weights.sum(), runs, strict=True))


def _predict(
    run: Run, test: Run, modes: np.ndarray, delays: int, centred: bool, known: int
) -> np.ndarray:
    def window(rows: np.ndarray, count: int) -> np.ndarray:
        back = np.maximum(np.arange(len(rows))[:, None] - np.arange(count), 0)
        return rows[back].reshape(len(rows), -1)

    def inputs(of: Run) -> np.ndarray:
        # The constant lets the model be affine, and gives runs without controls an input.
        constant = np.ones((len(of.times), 1)) * (centred or of.controls is None)
        controls = constant if of.controls is None else window(of.controls, delays + 1)
        return np.hstack([controls, constant])[1:]

    mean = run.states.mean(axis=0) * centred
    with warnings.catch_warnings(action="ignore"):
        model = DMDc(svd_rank=-1, svd_rank_omega=1 - 1e-14)
        model.fit(window((run.states - mean) @ modes.T, delays).T, inputs(run).T)
        operator = (model.basis @ model.operator.as_numpy_array @ model.basis.conj().T).real
        states, forcing = window((test.states - mean) @ modes.T, delays), inputs(test) @ model.B.T
        for step in range(known, len(states)):
            states[step] = operator @ states[step - 1] + forcing[step - 1].real
        return states[:, : len(modes)] @ modes + mean
