"""What a prediction has to beat."""

import itertools

import numpy as np
from scipy.interpolate import RBFInterpolator

from ..peer import fit_pydmd, predict_pydmd
from .problem import Problem


def _arrays(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Training and test parameters in the unit box, and the states."""
    params = problem.data.params
    low, span = params.min(axis=0), np.ptp(params, axis=0)
    tests = problem.test_params.reshape(-1, params.shape[1])
    return (params - low) / span, (tests - low) / span, np.asarray(problem.data.states)


def hold_error(problem: Problem) -> float:
    """Thin-plate interpolation inside the window, and its last state after it."""
    params, tests, states = _arrays(problem)
    extra = len(problem.test_times[0]) - states.shape[1]
    windows = RBFInterpolator(params, states)(tests)
    return problem.error(list(np.pad(windows, ((0, 0), (0, extra), (0, 0)), "edge")))


def best_pydmd(problem: Problem) -> tuple[float, str]:
    """The least error over POD ranks, delays and RBF kernels, chosen on the test runs."""
    params, tests, states = _arrays(problem)
    ranks = sorted({min(rank, states.shape[2]) for rank in (2, 3, 4, 6, 10, 14, 20, 30)})
    results = []
    for rank, delays, kernel in itertools.product(
        ranks, (1, 4, 20), ("thin_plate_spline", "cubic", "linear")
    ):
        try:
            model = fit_pydmd(params, states, rank, delays=delays, kernel=kernel, pod="svd")
            with np.errstate(all="ignore"):
                error = problem.error(list(predict_pydmd(model, tests, len(problem.test_times[0]))))
        except (np.linalg.LinAlgError, ValueError):
            continue
        results.append((error, f"rank {rank}, {delays} delay(s), {kernel.split('_')[0]}"))
    return min(results)
