"""Problems that were in use while the method was designed."""

import numpy as np
from scipy.stats import qmc

from .problem import Problem, integrate, make


def van_der_pol() -> Problem:
    """Sustained relaxation oscillation; the period grows with the damping."""

    def run(mu, t):
        return integrate(lambda _, y: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]], [0.5, 0], t)

    return make(run, np.linspace(0.5, 2.5, 10), 50.0, 501)


def damped_pendulum() -> Problem:
    """Large swings that die away; neighbouring runs drift apart by most of a cycle."""

    def run(mu, t):
        return integrate(lambda _, y: [y[1], -0.15 * y[1] - mu * np.sin(y[0])], [2.0, 0], t)

    return make(run, np.linspace(2.0, 6.0, 8), 30.0, 401)


def fisher_front() -> Problem:
    """A Fisher-KPP front that goes on into cells which no run has seen it reach."""
    x = np.linspace(0, 40, 161)

    def run(mu, t):
        def rate(_, u):
            padded = np.concatenate([u[1:2], u, u[-2:-1]])
            return np.diff(padded, 2) / (x[1] - x[0]) ** 2 + mu * u * (1 - u)

        return integrate(rate, 1 / (1 + np.exp(2 * (x - 4))), t)

    return make(run, np.linspace(0.6, 1.4, 9), 14.0, 201)


def cooling_rod() -> Problem:
    """Pure decay, at a conductivity that spans a decade."""
    x, k = np.linspace(0, 1, 100), np.arange(1, 13)

    def run(mu, t):
        return np.exp(-mu * np.outer(t, (np.pi * k) ** 2)) / k**2 @ np.sin(np.pi * np.outer(k, x))

    return make(run, np.geomspace(0.01, 0.1, 8), 4.0, 161)


def flutter() -> Problem:
    """An oscillation that grows up to fiftyfold."""

    def run(mu, t):
        wave = np.exp((0.2 * mu + 2j * mu**0.5) * t)
        return np.column_stack([wave.real, wave.imag, 1 + 0.3 * (wave * (1 + 2j)).real])

    return make(run, np.linspace(0.4, 1.0, 8), 20.0, 301)


def scalar_predator() -> Problem:
    """A scalar series: the predators of a Lotka-Volterra system."""

    def run(mu, t):
        return integrate(lambda _, y: [y[0] * (mu - y[1]), y[1] * (y[0] - 1)], [2, 1], t)[:, 1:]

    return make(run, np.linspace(0.8, 1.6, 9), 40.0, 401)


def duffing_three_parameters() -> Problem:
    """Stiffness, damping and hardening at 40 scattered points."""

    def run(mu, t):
        stiffness, damping, cubic = mu
        return integrate(
            lambda _, y: [y[1], -damping * y[1] - stiffness * y[0] - cubic * y[0] ** 3], [1, 0], t
        )

    params = qmc.scale(qmc.Halton(3, seed=0).random(40), [1, 0.05, 0], [3, 0.3, 1])
    return make(run, params, 25.0, 251)


def noisy_brusselator() -> Problem:
    """A limit cycle seen by 20 sensors, under 2 % noise."""
    sensors = np.random.default_rng(1).standard_normal((2, 20))

    def run(mu, t):
        def rate(_, y):
            return [1 + y[0] ** 2 * y[1] - (mu + 1) * y[0], mu * y[0] - y[0] ** 2 * y[1]]

        return integrate(rate, [1.0, 1.0], t) @ sensors

    return make(run, np.linspace(2.3, 3.0, 10), 45.0, 451, noise=0.02)


def string_three_runs() -> Problem:
    """Standing waves on a damped string, from three tensions."""
    x, k = np.linspace(0, 1, 64), np.array([1, 2, 3])

    def run(mu, t):
        waves = np.cos(np.pi * mu**0.5 * np.outer(t, k)) * np.exp(-0.05 * np.outer(t, k))
        return waves / k**2 @ np.sin(np.pi * np.outer(k, x))

    return make(run, np.array([1.0, 1.5, 2.0]), 10.0, 301)


def burgers_four_runs() -> Problem:
    """A viscous Burgers wave that steepens and decays, from four viscosities."""
    x, k = np.linspace(0, 2 * np.pi, 128, endpoint=False), np.arange(65)

    def run(mu, t):
        def rate(_, u):
            return np.fft.irfft(-0.5j * k * np.fft.rfft(u**2) - mu * k**2 * np.fft.rfft(u))

        return integrate(rate, 0.5 + np.sin(x), t)

    return make(run, np.linspace(0.1, 0.25, 4), 10.0, 201)


PROBLEMS = (
    van_der_pol,
    damped_pendulum,
    fisher_front,
    cooling_rod,
    flutter,
    scalar_predator,
    duffing_three_parameters,
    noisy_brusselator,
    string_three_runs,
    burgers_four_runs,
)
