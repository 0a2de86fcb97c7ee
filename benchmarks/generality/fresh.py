"""One more problem of each hard kind, written after the routes and clocks were settled."""

import numpy as np
from scipy.integrate import solve_ivp

import jaxdmd

from .problem import Problem, at_points, integrate, make


def noisy_crossing_modes() -> Problem:
    """A rotor's forward and backward whirl, which cross a bending mode; 8 sensors, 3 % noise."""
    shapes = np.random.default_rng(3).standard_normal((3, 8, 2)) @ [1, 1j]

    def run(mu, t):
        whirl = np.sqrt(4 + mu**2)
        rates = 1j * np.array([whirl + mu, whirl - mu, 3.1]) - [0.03, 0.02 + 0.01 * mu, 0.04]
        return (np.exp(np.outer(t, rates)) @ shapes).real

    return make(run, np.linspace(0.2, 1.6, 8), 50.0, 601, noise=0.03)


def driven_circuit() -> Problem:
    """Two coupled resonators under a sine; the parameters are its frequency and the coupling."""

    def run(mu, t):
        def rate(s, y):
            pull = mu[1] * (y[1] - y[0])
            drive = np.cos(mu[0] * s)
            return [y[2], y[3], drive + pull - y[0] - 0.08 * y[2], -pull - 2 * y[1] - 0.05 * y[3]]

        return integrate(rate, [0.5, 0, 0, 0], t)[:, :2]

    params = np.array([(a, b) for a in np.linspace(2.6, 3.6, 5) for b in np.linspace(0.2, 0.8, 4)])
    return make(run, params, 60.0, 601)


def galloping() -> Problem:
    """A prism starts to swing in the wind, from nearly at rest into a limit cycle."""

    def run(mu, t):
        def rate(_, y):
            return [y[1], -y[0] - 0.3 * y[0] ** 3 + mu * y[1] - 0.2 * y[1] ** 3]

        return integrate(rate, [0.01, 0], t)

    return make(run, np.linspace(0.12, 0.3, 7), 130.0, 781)


def noisy_predator_onset() -> Problem:
    """Rosenzweig-MacArthur on both sides of its Hopf point at 3; 10 sensors, 1 % noise."""
    sensors = np.random.default_rng(4).standard_normal((2, 10))

    def run(mu, t):
        def rate(_, y):
            eaten = y[0] * y[1] / (1 + y[0])
            return [y[0] * (1 - y[0] / mu) - eaten, eaten - 0.5 * y[1]]

        return integrate(rate, [1.8, 1.0], t) @ sensors

    return make(run, np.linspace(2.4, 4.0, 9), 150.0, 601, noise=0.01)


def released_pendulum() -> Problem:
    """The angle alone, of a damped pendulum whose first angle and speed are the parameters."""

    def run(mu, t):
        return integrate(lambda _, y: [y[1], -np.sin(y[0]) - 0.08 * y[1]], mu, t)[:, :1]

    params = np.array([(a, b) for a in np.linspace(0.5, 2, 4) for b in np.linspace(-0.8, 0.8, 4)])
    return make(run, params, 50.0, 501)


def enzyme_decades() -> Problem:
    """A fast binding and a slow conversion, at the stiff solver's own steps."""

    def solve(mu, end, times=None):
        def rate(_, y):
            binding, conversion = 1e4 * y[0] * (0.1 - y[1]) - 2e3 * y[1], mu * y[1]
            return [-binding, binding - conversion]

        options = {"t_eval": times, "rtol": 1e-8, "atol": 1e-11}
        solution = solve_ivp(rate, (0, end), [1.0, 0], "Radau", **options)
        return solution.t, solution.y.T

    params, tests = np.geomspace(0.5, 2, 7), np.array([0.57, 1.1, 1.8])
    data = jaxdmd.Snapshots(params, *zip(*(solve(mu, 30.0) for mu in params), strict=True))
    times = np.geomspace(1e-6, 30, 200)
    return Problem(data, 30.0, tests, [times] * 3, [solve(mu, 30.0, times)[1] for mu in tests])


def thermostat() -> Problem:
    """A heater goes off once its block reaches a set temperature, at a time that no parameter
    gives; a second block follows."""

    def run(mu, t):
        off = -np.log(1 - 1 / mu) / 0.3

        def response(since):
            rises = -np.expm1(-np.outer(since.clip(0), [0.3, 2.0]))
            return mu * rises @ np.array([[1, 2 / 1.7], [0, -0.3 / 1.7]])

        return response(t) - response(t - off)

    params, times = np.linspace(1.3, 3, 6), np.linspace(0, 10, 251)
    return at_points(run, params, [1.45, 2.1, 2.85], times, 201)


def noisy_runaway() -> Problem:
    """A thermal explosion after a delay, and the cooling after it, under 1 % noise."""

    def run(mu, t):
        def rate(_, y):
            burning = mu * y[1] * np.exp(y[0] / (1 + 0.1 * y[0]))
            return [8 * burning - 0.4 * y[0], -burning]

        return integrate(rate, [0, 1.0], t) * [1, 6]

    return make(run, np.linspace(0.035, 0.08, 7), 14.0, 561, noise=0.01)


PROBLEMS = (
    noisy_crossing_modes,
    driven_circuit,
    galloping,
    noisy_predator_onset,
    released_pendulum,
    enzyme_decades,
    thermostat,
    noisy_runaway,
)
