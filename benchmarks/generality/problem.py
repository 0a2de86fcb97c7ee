"""A forecasting problem with its noise-free truth, and the score of a prediction."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import jaxdmd
from jaxdmd.metrics import variation_error

SEEN = 0.7


@dataclasses.dataclass(frozen=True)
class Problem:
    data: jaxdmd.Snapshots
    until: Any
    test_params: np.ndarray
    test_times: list[np.ndarray]
    truths: list[np.ndarray]

    def error(self, predictions: Sequence[np.ndarray]) -> float:
        """The variation error of the worst test run and field."""
        parts = self.data.fields.values() or [slice(None)]
        errors = [
            variation_error(truth[:, part], np.asarray(prediction)[:, part])
            for truth, prediction in zip(self.truths, predictions, strict=True)
            for part in parts
        ]
        return float(np.nan_to_num(errors, nan=np.inf).max())


def make(
    run: Callable[[Any, np.ndarray], np.ndarray],
    params: np.ndarray,
    end: float,
    count: int,
    noise: float = 0.0,
) -> Problem:
    """Train on the first 70 % of `count` times; test at six seeded points among the runs."""
    random = np.random.default_rng(0)
    times = np.linspace(0, end, count)
    seen = times[times <= SEEN * end]
    states = np.array([run(mu, times)[: len(seen)] for mu in params])
    spread = (states - states.mean(axis=1, keepdims=True)).std()
    states = states + noise * spread * random.standard_normal(states.shape)
    low, high = params.min(axis=0), params.max(axis=0)
    strata = [(random.permutation(6) + random.random(6)) / 6 for _ in range(low.size)]
    tests = low + (high - low) * (0.05 + 0.9 * np.array(strata).T.reshape(6, *low.shape))
    data = jaxdmd.Snapshots(params, seen, states)
    return Problem(data, end, tests, [times] * 6, [run(mu, times) for mu in tests])


def at_points(
    run: Callable[[Any, np.ndarray], np.ndarray],
    params: np.ndarray,
    tests: Sequence[Any],
    times: np.ndarray,
    seen: int,
    **labels: Any,
) -> Problem:
    """Train on the first `seen` times, and test at the given parameters."""
    states, queries = np.array([run(mu, times)[:seen] for mu in params]), np.array(tests, float)
    data = jaxdmd.Snapshots(params, times[:seen], states, **labels)
    truths = [run(mu, times) for mu in queries]
    return Problem(data, times[-1], queries, [times] * len(queries), truths)


def data_folder(name: str) -> Path:
    return Path(os.environ.get("JAXDMD_DATA", "data")) / name


def integrate(rate: Callable[..., Any], start: Any, times: np.ndarray) -> np.ndarray:
    solution = solve_ivp(rate, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12)
    return solution.y.T
