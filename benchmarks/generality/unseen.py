"""Problems that were written after the method was settled."""

import numpy as np
from scipy.stats import qmc

from .problem import Problem, integrate, make


def nagumo_front() -> Problem:
    """A bistable front that runs to the left, at a speed set by the threshold."""
    x = np.linspace(0, 30, 121)

    def run(mu, t):
        def rate(_, u):
            padded = np.concatenate([u[1:2], u, u[-2:-1]])
            return np.diff(padded, 2) / (x[1] - x[0]) ** 2 + 2 * u * (1 - u) * (u - mu)

        return integrate(rate, 1 / (1 + np.exp(-3 * (x - 25))), t)

    return make(run, np.linspace(0.1, 0.3, 7), 22.0, 151)


def selkov_glycolysis() -> Problem:
    """A limit cycle in two parameters, at scattered points."""

    def run(mu, t):
        def rate(_, y):
            uptake = (mu[0] + y[0] ** 2) * y[1]
            return [uptake - y[0], mu[1] - uptake]

        return integrate(rate, [1.0, 1.0], t)

    params = qmc.scale(qmc.Halton(2, seed=2).random(24), [0.05, 0.5], [0.08, 0.7])
    return make(run, params, 70.0, 351)


def noisy_coupled_masses() -> Problem:
    """Two beating modes of a chain with a hardening spring, under 2 % noise."""

    def run(mu, t):
        def rate(_, y):
            pull = mu * (y[1] - y[0]) + 0.1 * (y[1] - y[0]) ** 3
            return [y[2], y[3], pull - y[0] - 0.05 * y[2], -pull - y[1] - 0.05 * y[3]]

        return integrate(rate, [1.0, 0, 0, 0], t)

    return make(run, np.linspace(0.3, 0.6, 10), 50.0, 401, noise=0.02)


def reactor_four_runs() -> Problem:
    """Consecutive second-order reactions, which decay algebraically, from four rate constants."""

    def run(mu, t):
        def rate(_, y):
            first, second = mu * y[0] ** 2, 0.4 * y[1] * (0.2 + y[0])
            return [-first, first - second, second]

        return integrate(rate, [1.0, 0, 0], t)

    return make(run, np.array([0.5, 1.0, 2.0, 4.0]), 15.0, 121)


PROBLEMS = (nagumo_front, selkov_glycolysis, noisy_coupled_masses, reactor_four_runs)
