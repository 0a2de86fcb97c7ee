"""Two simulated systems that guided the design."""

import numpy as np
import scipy.signal

from ..generality.problem import integrate
from .problem import Problem, Run, smooth_signal


def heated_rod() -> Problem:
    """200 nodes between two heaters, with the diffusivity as the parameter."""
    nodes, times = 200, np.linspace(0, 4, 401)
    stencil = np.diff(np.eye(nodes + 2), 2, axis=0) * (nodes + 1) ** 2
    inner, heaters = stencil[:, 1:-1], stencil[:, [0, -1]]

    def run(diffusivity: float, controls: np.ndarray) -> Run:
        system = diffusivity * inner, diffusivity * heaters, np.eye(nodes), np.zeros((nodes, 2))
        return Run(diffusivity, times, controls, scipy.signal.lsim(system, controls, times)[1])

    def random(seed: int) -> np.ndarray:
        signals = smooth_signal(times, 40, seed), smooth_signal(times, 25, seed + 50)
        return np.column_stack([signal(times) - signal(0) for signal in signals])

    ramps = [np.interp(times, [0.5, 0.75], [0, 1]), np.interp(times, [2, 2.35], [0, -0.7])]
    train = [run(mu, random(seed)) for seed, mu in enumerate(np.geomspace(0.05, 0.5, 6))]
    tests = (0.065, random(20)), (0.2, np.column_stack(ramps)), (0.4, random(21))
    return Problem(train, [run(*test) for test in tests])


def hardening_spring() -> Problem:
    """Forced, with the stiffness as the parameter, and each run from a start of its own."""
    times = np.linspace(0, 80, 801)

    def run(stiffness: float, seed: int) -> Run:
        force = smooth_signal(times, 70, seed)

        def rate(time: float, state: np.ndarray) -> list[float]:
            x, speed = state
            return [speed, force(time) - 0.3 * speed - x * (stiffness + x**2 / 2)]

        states = integrate(rate, np.random.default_rng(100 + seed).uniform(-1, 1, 2), times)
        return Run(stiffness, times, force(times)[:, None], states)

    train = [run(mu, seed) for seed, mu in enumerate(np.linspace(1, 2, 5))]
    return Problem(train, [run(mu, seed) for seed, mu in enumerate((1.1, 1.6, 1.9), 20)])


PROBLEMS = (heated_rod, hardening_spring)
