"""A sweep that needs no forecast, with its test runs and the score of a prediction."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc

import jaxdmd
from jaxdmd.metrics import variation_error

_TESTS = 12


@dataclasses.dataclass(frozen=True)
class Problem:
    data: jaxdmd.Snapshots
    test_params: np.ndarray
    # One row a test run; None for steady ones.
    test_times: np.ndarray | None
    truths: np.ndarray

    @property
    def ends_vary(self) -> bool:
        return isinstance(self.data.times, tuple)

    def asked(self, model: jaxdmd.Model, method: str) -> np.ndarray:
        """At the test runs' times, up to the predicted end."""
        if self.test_times is None:
            return np.array(list(map(getattr(model, method), self.test_params)))
        tests = zip(self.test_params, self.test_times, strict=True)
        return np.array(
            [getattr(model, method)(mu, np.minimum(t, model.time_range(mu)[1])) for mu, t in tests]
        )

    def error(self, predictions: np.ndarray) -> float:
        """Of the worst field. Steady runs count together, like the times of one run."""
        pairs = [(self.truths, predictions)]
        if self.test_times is not None:
            pairs = list(zip(self.truths, predictions, strict=True))
        parts = self.data.fields.values() or [slice(None)]
        errors = [variation_error(x[:, part], y[:, part]) for x, y in pairs for part in parts]
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def end_error(self, ends: Sequence[float]) -> float:
        assert self.test_times is not None
        return float(np.abs(np.array(ends) / self.test_times[:, -1] - 1).max())


def sweep(
    run: Callable[..., Any],
    box: Sequence[tuple[float, float]],
    count: int,
    logged: Sequence[int] = (),
    noise: float = 0.0,
    **labels: Any,
) -> Problem:
    """Latin hypercubes of runs and of tests. `run` gives a steady state, or times and states."""

    def design(size: int, seed: int, margin: float) -> np.ndarray:
        unit = margin + (1 - 2 * margin) * qmc.LatinHypercube(len(box), seed=seed).random(size)
        low, high = np.array(box, float).T
        points = low + unit * (high - low)
        for k in logged:
            points[:, k] = low[k] * (high[k] / low[k]) ** unit[:, k]
        return points

    def simulated(points: np.ndarray) -> Any:
        runs = [run(*mu) for mu in points]
        return (
            map(np.array, zip(*runs, strict=True))
            if isinstance(runs[0], tuple)
            else (None, np.array(runs))
        )

    params, tests = design(count, 0, 0.0), design(_TESTS, 1, 0.05)
    times, states = simulated(params)
    states = states * (1 + noise * np.random.default_rng(0).standard_normal(states.shape))
    return Problem(jaxdmd.Snapshots(params, times, states, **labels), tests, *simulated(tests))


def solved(
    rate: Callable[[np.ndarray], Any], start: Any, end: float, stop: Any = None, count: int = 61
) -> tuple[np.ndarray, np.ndarray]:
    """Even times until `end`, or until `stop(state)` falls to zero, and the states."""

    def event(_: float, state: np.ndarray) -> float:
        return 1.0 if stop is None else stop(state)

    event.terminal, event.direction = True, -1
    options = {"dense_output": True, "events": event, "rtol": 1e-9, "atol": 1e-11}
    solution = solve_ivp(lambda _, state: rate(state), (0, end), start, "LSODA", **options)
    times = np.linspace(0, solution.t[-1], count)
    return times, solution.sol(times).T


def scalars(*names: str) -> dict[str, slice]:
    return {name: slice(k, k + 1) for k, name in enumerate(names)}
