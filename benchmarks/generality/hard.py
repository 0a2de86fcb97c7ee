"""Everyday problems in which a parameter does more than change a speed."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc

import jaxdmd

from .problem import Problem, at_points, data_folder, integrate


def _grid(*axes: np.ndarray | list[float]) -> np.ndarray:
    return np.array(list(itertools.product(*axes)))


def _each_channel(count: int) -> dict[str, slice]:
    return {f"y{k}": slice(k, k + 1) for k in range(count)}


def mass_chain() -> Problem:
    """Six frequencies, which follow the tip's mass and the root's spring in different ways."""
    links = np.eye(6) - np.eye(6, k=-1)

    def run(mu, t):
        roots = np.sqrt(np.append(np.ones(5), mu[0]))
        stiffness = links.T * np.append(mu[1], np.ones(5)) @ links
        squares, shapes = np.linalg.eigh(stiffness / np.outer(roots, roots))
        rates = np.sqrt(squares) * (-0.01 + 1j * np.sqrt(1 - 0.01**2))
        return np.exp(np.outer(t, rates)).real * roots[-1] * shapes[-1] @ shapes.T / roots

    params = _grid(np.linspace(0.5, 2, 5), np.linspace(0.5, 2, 4))
    tests = [(0.7, 0.8), (1.4, 1.2), (1.8, 1.8)]
    return at_points(run, params, tests, np.linspace(0, 120, 801), 561)


def forced_oscillator() -> Problem:
    """The parameter sets the free frequency, and leaves that of the forcing alone."""

    def run(mu, t):
        return integrate(
            lambda s, y: [y[1], np.sin(2.5 * s) - 0.06 * y[1] - mu**2 * y[0]], [1, 0], t
        )

    params, tests = np.linspace(0.8, 1.6, 7), [0.87, 1.27, 1.52]
    return at_points(run, params, tests, np.linspace(0, 80, 801), 561)


def growing_wake() -> Problem:
    """A Stuart-Landau amplitude grows from a seed, and drives two harmonics and a mean flow."""
    x = np.linspace(0, 10, 60)
    shapes = x * np.exp(-x / 3 - 1j * x), 0.2 * np.exp(-x / 4 - 2j * x), np.exp(-((x - 2) ** 2))

    def run(mu, t):
        growth = 0.75j + (mu - 47) * (0.004 + 0.002j)
        z = integrate(lambda _, z: growth * z - (0.1 - 0.12j) * abs(z) ** 2 * z, [1e-3 + 0j], t)
        return (np.hstack([z, z**2, 0.3 * abs(z) ** 2]) @ np.array(shapes)).real

    return at_points(run, np.linspace(60, 100, 7), [64, 83, 97], np.linspace(0, 200, 1001), 751)


def hopf_bifurcation() -> Problem:
    """A Brusselator that settles below 2, and oscillates above."""

    def run(mu, t):
        def rate(_, y):
            return [1 + y[0] ** 2 * y[1] - (mu + 1) * y[0], mu * y[0] - y[0] ** 2 * y[1]]

        return integrate(rate, [1.3, 2.0], t)

    params, tests = np.linspace(1.6, 2.8, 9), [1.68, 2.12, 2.71]
    return at_points(run, params, tests, np.linspace(0, 100, 801), 561)


def initial_states() -> Problem:
    """One Van der Pol oscillator, released from a grid of states."""

    def run(mu, t):
        return integrate(lambda _, y: [y[1], y[1] - y[0] - y[0] ** 2 * y[1]], mu, t)

    params = _grid(np.linspace(0.5, 2.5, 4), np.linspace(-2, 2, 4))
    tests = [(0.8, -1.3), (1.5, 0), (2.2, 1.4)]
    return at_points(run, params, tests, np.linspace(0, 30, 601), 421)


def robertson_kinetics() -> Problem:
    """Stiff reactions at logarithmic times over ten decades, with no forecast."""
    stoichiometry = np.array([[-1, 1, 0], [1, -1, -1], [0, 0, 1]])

    def run(mu, t):
        def rate(_, y):
            return stoichiometry @ [mu * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2]

        return solve_ivp(rate, t[[0, -1]], [1, 0, 0], "LSODA", t, rtol=1e-9, atol=1e-14).y.T

    params, times = np.geomspace(0.01, 0.1, 8), np.append(0, np.geomspace(1e-5, 1e5, 200))
    return at_points(run, params, [0.012, 0.04, 0.085], times, len(times), fields=_each_channel(3))


def switched_heater() -> Problem:
    """A rod is heated from t = 1 until a time that is a parameter, with no forecast."""
    numbers = np.pi * np.arange(0.5, 30)
    shapes = 2 * np.cos(np.outer(numbers, np.linspace(0, 1, 30))) / numbers[:, None] ** 2

    def run(mu, t):
        on, off = (np.exp(-mu[1] * np.outer((t - x).clip(0), numbers**2)) for x in (1, mu[0]))
        return (off - on) @ shapes

    params, tests = _grid(np.linspace(3, 7, 4), [0.3, 0.6, 1.2]), [(3.6, 0.4), (5, 0.9), (6.4, 0.5)]
    return at_points(run, params, tests, np.linspace(0, 10, 401), 401)


def methane_ignition() -> Problem:
    """From Cantera with GRI-Mech 3.0. The temperature jumps within three samples."""
    with np.load(data_folder("ignition") / "methane.npz") as file:
        arrays = {name: file[name].astype(float) for name in file}
    runs = arrays["params"], arrays["times"], arrays["states"]
    data, times = jaxdmd.Snapshots(*runs, fields=_each_channel(7)), arrays["test_times"]
    return Problem(data, times.max(), arrays["test_params"], list(times), list(arrays["truth"]))


def thermal_network() -> Problem:
    """Twelve nodes in a row, with six conductances, a loss and a heat input: 64 runs."""

    def run(mu, t):
        links = np.resize(mu[:6], 11)
        diagonal = np.append(links, 0) + np.append(0, links) + mu[6]
        rates, shapes = np.linalg.eigh(np.diag(diagonal) - np.diag(links, -1))
        return mu[7] * (1 - np.exp(-np.outer(t, rates))) * (shapes[0] / rates) @ shapes.T

    low, high = np.append(np.full(6, 0.5), [0.05, 0.8]), np.append(np.full(6, 2.0), [0.2, 1.2])
    units = qmc.Halton(8, seed=2).random(64), np.random.default_rng(1).uniform(0.15, 0.85, (4, 8))
    params, tests = (low + (high - low) * unit for unit in units)
    return at_points(run, params, tests, np.linspace(0, 20, 201), 141)


def _burgers(
    points: np.ndarray | None,
    bump: Callable[[float], np.ndarray],
    rate: Callable[[np.ndarray], np.ndarray],
    count: int,
    substeps: int,
) -> Problem:
    """Nine bumps of different height and width, by Heun's method, seen for three quarters."""

    def run(mu, t):
        states, dt = [mu[0] * bump(mu[1])], t[1] / substeps
        for _ in t[1:]:
            u = states[-1]
            for _ in range(substeps):
                guess = u + dt * rate(u)
                u = (u + guess + dt * rate(guess)) / 2
            states.append(u)
        return np.reshape(states, (len(t), -1))

    params = _grid([0.7, 0.8, 0.9], [0.9, 1.0, 1.1])
    tests = [(0.73, 0.94), (0.75, 1.05), (0.86, 0.95), (0.87, 1.07)]
    return at_points(
        run, params, tests, np.linspace(0, 1, count), 3 * (count - 1) // 4 + 1, points=points
    )


def burgers_1d() -> Problem:
    """An inviscid bump steepens, on 1,001 points."""
    x, dx = np.linspace(-3, 3, 1001, retstep=True)

    def rate(u):
        return -u * np.diff(u, prepend=u[-1]) / dx

    return _burgers(None, lambda width: np.exp(-((x / width) ** 2) / 2), rate, 201, 5)


def burgers_2d() -> Problem:
    """A front on 60 x 60 points, which moves on after the window."""
    x, dx = np.linspace(-3, 3, 60), 1 / 59

    def rate(u):
        change = np.zeros_like(u)
        for v, out in ((u, change), (u.T, change.T)):
            slopes = np.diff(v[1:-1], axis=1) / dx
            out[1:-1, 1:-1] += 1e-4 * np.diff(slopes, axis=1) / dx - v[1:-1, 1:-1] * slopes[:, :-1]
        return change

    return _burgers(
        _grid(x, x), lambda width: np.exp(-np.add.outer(x**2, x**2) / width), rate, 101, 4
    )


def moving_shock() -> Problem:
    """A front two cells wide, whose height, speed and start follow the parameters."""
    x = np.linspace(0, 1, 256)

    def run(mu, t):
        behind = np.subtract.outer(mu[1] + 0.3 * (mu[0] + 0.2) * t, x)
        return 0.2 + (mu[0] - 0.2) * (1 + np.tanh(behind / 0.008)) / 2

    params = _grid(np.linspace(1, 1.6, 4), [0.1, 0.2, 0.3])
    tests = [(1.1, 0.15), (1.3, 0.26), (1.52, 0.17)]
    return at_points(run, params, tests, np.linspace(0, 1, 101), 76, points=x[:, None])


def drifting_plume() -> Problem:
    """A puff spreads on 48 x 48 points; the parameter is the direction of the wind."""
    x = np.linspace(0, 1, 48)
    plane = np.add.outer(x, 1j * x).ravel()

    def run(mu, t):
        distances = abs(np.subtract.outer(0.12 + 0.12j + 0.75 * np.exp(1j * mu) * t, plane))
        spread = 1 + 4 / 9 * t[:, None]
        return np.exp(-((distances / 0.03) ** 2) / (2 * spread)) / spread

    return at_points(
        run,
        np.linspace(0.2, 1.3, 7),
        [0.29, 0.66, 1.2],
        np.linspace(0, 1, 101),
        76,
        points=_grid(x, x),
    )


PROBLEMS = (
    burgers_1d,
    thermal_network,
    methane_ignition,
    mass_chain,
    forced_oscillator,
    growing_wake,
    hopf_bifurcation,
    initial_states,
    robertson_kinetics,
    switched_heater,
    moving_shock,
    drifting_plume,
    burgers_2d,
)
