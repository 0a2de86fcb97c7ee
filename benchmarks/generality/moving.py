"""More features that move, with their points: in each dimension, and where a frame cannot help."""

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

import jaxdmd

from .problem import Problem, at_points

_TIMES, _SEEN = np.linspace(0, 1, 61), 46


def _on(
    points: np.ndarray, run: Callable[..., np.ndarray], params: np.ndarray, tests: list[float]
) -> Problem:
    """`run` gets the times as a column."""
    points = points.reshape(len(points), -1)
    return at_points(lambda mu, t: run(mu, t[:, None]), params, tests, _TIMES, _SEEN, points=points)


def _grid(*axes: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _spot(points: np.ndarray, centre: list[np.ndarray], variance: np.ndarray | float) -> np.ndarray:
    return np.exp(-((points - np.stack(centre, axis=2)) ** 2).sum(axis=2) / (2 * variance))


def noisy_front() -> Problem:
    """A front under noise of 5 % of the states' spread."""
    x, speeds = np.linspace(0, 1, 200), np.linspace(0.4, 0.7, 6)
    clean = _on(x, lambda mu, t: np.tanh((x - 0.15 - mu * t) / 0.015), speeds, [0.45, 0.66])
    states = np.array([clean.data.run_states(run) for run in range(len(speeds))])
    states += 0.05 * states.std() * np.random.default_rng(0).normal(size=states.shape)
    data = jaxdmd.Snapshots(speeds, _TIMES[:_SEEN], states, points=x[:, None])
    return Problem(data, clean.until, clean.test_params, clean.test_times, clean.truths)


def two_pulses() -> Problem:
    """One pulse keeps its speed, and that of the other is the parameter."""
    x = np.linspace(0, 1, 300)

    def run(mu, t):
        slow, fast = (x - 0.1 - 0.25 * t) / 0.02, (x - 0.3 - mu * t) / 0.02
        return np.exp(-(slow**2)) + 0.7 * np.exp(-(fast**2))

    return _on(x, run, np.linspace(0.35, 0.6, 6), [0.38, 0.57])


def shock_tube() -> Problem:
    """A fan, a contact and a shock, which spread from one point."""
    x = np.linspace(-1, 1, 400)

    def run(mu, t):
        reach = mu * (t + 0.1)
        steps = [(1 + np.tanh((x - speed * reach) / 0.008)) / 2 for speed in (0.35, 0.65)]
        return 1 - 0.55 * np.clip((x / reach + 0.5) / 0.45, 0, 1) - 0.2 * steps[0] - 0.13 * steps[1]

    return _on(x, run, np.linspace(0.9, 1.3, 6), [0.95, 1.25])


def reflected_pulse() -> Problem:
    """A pulse meets a wall shortly before the window ends, and returns."""
    x = np.linspace(0, 1, 200)

    def run(mu, t):
        return sum(np.exp(-(((y - 0.3 - mu * t) / 0.04) ** 2)) for y in (x, 2 - x))

    return _on(x, run, np.linspace(1, 1.4, 6), [1.05, 1.33])


def growing_ring() -> Problem:
    """A circular front on 3,000 scattered points."""
    x = qmc.Halton(2, seed=0).random(3000)
    radii = np.linalg.norm(x - 0.5, axis=1)

    def run(mu, t):
        return np.tanh((radii - 0.1 - mu * t) / 0.03)

    return _on(x, run, np.linspace(0.15, 0.3, 5), [0.17, 0.26])


def bending_front() -> Problem:
    """A front in a channel, which is faster in the middle."""
    x = _grid(np.linspace(0, 2, 80), np.linspace(-1, 1, 24))

    def run(mu, t):
        return np.tanh((x[:, 0] - 0.3 - mu * t * (1 - x[:, 1] ** 2 / 2)) / 0.05)

    return _on(x, run, np.linspace(0.8, 1.3, 5), [0.88, 1.2])


def spot_past_an_obstacle() -> Problem:
    """A spot swerves around a hole in scattered points."""
    x = qmc.Halton(2, seed=1).random(3500) * [2, 1]
    x = x[np.linalg.norm(x - [1, 0.35], axis=1) > 0.2]

    def run(mu, t):
        along = 0.25 + mu * t
        return _spot(x, [along, 0.6 + 0.12 * np.exp(-(((along - 1) / 0.4) ** 2))], 0.004)

    return _on(x, run, np.linspace(1.1, 1.5, 5), [1.16, 1.43])


def rising_puff() -> Problem:
    """A puff on a curved path through 20 x 20 x 20 points."""
    x = _grid(*[np.linspace(0, 1, 20)] * 3)

    def run(mu, t):
        return _spot(x, [0.2 + 0.55 * y for y in (t, mu * t, mu * t**2)], 0.005 + 0.001 * t)

    return _on(x, run, np.linspace(0.4, 1, 5), [0.5, 0.9])


PROBLEMS = (
    noisy_front,
    two_pulses,
    shock_tube,
    reflected_pulse,
    growing_ring,
    bending_front,
    spot_past_an_obstacle,
    rising_puff,
)
