"""Four systems of other kinds than those that the design began with."""

import numpy as np

from ..generality.problem import integrate
from .problem import Problem, Run, smooth_signal


def noisy_room() -> Problem:
    """One noisy sensor on radiator, air and wall. The valve saturates and acts with a dead time,
    the weather is a second control, and the parameter is the loss through the windows."""
    times = np.linspace(0, 48, 577)

    def run(loss: float, seed: int, noise: float) -> Run:
        settings = np.random.default_rng(seed).uniform(0, 1, 25)[(times // 2).astype(int)]
        valve, outside = settings * (times > 0), 4 * smooth_signal(times, 9, seed + 1)(times)
        outside -= outside[0]

        def rate(time: float, state: np.ndarray) -> list[float]:
            radiator, air, wall = state
            heat = 60 * np.tanh(2 * np.interp(time - 0.25, times, valve))
            draught = loss * (np.interp(time, times, outside) - air)
            gain = 0.4 * (radiator - air) + wall - air + draught
            return [heat - 2 * (radiator - air), gain, (air - wall) / 8]

        air = integrate(rate, np.zeros(3), times)[:, [1]]
        air += noise * np.random.default_rng(seed).normal(size=air.shape)
        return Run(loss, times, np.column_stack([valve, outside]), air)

    train = [run(mu, 2 * seed, 0.1) for seed, mu in enumerate(np.linspace(0.5, 1.5, 6))]
    return Problem(train, [run(mu, seed, 0) for mu, seed in ((0.6, 40), (1.0, 42), (1.35, 44))])


def cooled_reactor() -> Problem:
    """An exothermic stirred tank under its coolant's temperature, with two parameters."""
    times = np.linspace(0, 30, 301)

    def run(mu: np.ndarray, seed: int) -> Run:
        coolant, random = smooth_signal(times, 20, seed), np.random.default_rng(seed)

        def rate(time: float, state: np.ndarray) -> list[float]:
            conversion, heat = state
            reaction = mu[0] * (1 - conversion) * np.exp(heat / (1 + heat / 20))
            return [reaction - conversion, mu[1] * reaction - heat - 1.5 * (heat - coolant(time))]

        states = integrate(rate, random.uniform([0, -0.5], [0.4, 1]), times)
        return Run(mu, times, coolant(times)[:, None], states)

    points = np.random.default_rng(0).uniform([0.05, 4], [0.12, 6], (12, 2))
    tests = np.array([[0.07, 4.6], [0.09, 5.2], [0.1, 5.5]])
    train = [run(mu, seed) for seed, mu in enumerate(points)]
    return Problem(train, [run(mu, seed) for seed, mu in enumerate(tests, 30)])


def stirred_burgers() -> Problem:
    """A viscous flow on 64 nodes under two body forces, with the viscosity as the parameter."""
    x, times = np.linspace(0, 1, 66)[1:-1], np.linspace(0, 12, 601)
    shapes = np.array([np.sin(np.pi * x), np.exp(-(((x - 0.3) / 0.15) ** 2))])

    def run(viscosity: float, seed: int) -> Run:
        signals = [smooth_signal(times, 25, seed + k) for k in (0, 100)]

        def rate(time: float, inner: np.ndarray) -> np.ndarray:
            u, forces = np.pad(inner, 1), np.array([signal(time) for signal in signals])
            flux = (u[2:] ** 2 - u[:-2] ** 2) / (4 * x[0])
            return viscosity * np.diff(u, 2) / x[0] ** 2 - flux + 2 * forces @ shapes

        controls = np.column_stack([signal(times) for signal in signals])
        return Run(viscosity, times, controls, integrate(rate, np.zeros(len(x)), times))

    train = [run(mu, seed) for seed, mu in enumerate(np.linspace(0.05, 0.15, 6))]
    return Problem(train, [run(mu, seed) for seed, mu in enumerate((0.06, 0.1, 0.135), 20)])


def swinging_pendulum() -> Problem:
    """No controls and no parameters: twelve runs from different angles and speeds."""
    times = np.linspace(0, 20, 201)

    def run(start: np.ndarray) -> Run:
        states = integrate(lambda _, x: [x[1], -np.sin(x[0]) - 0.15 * x[1]], start, times)
        return Run(None, times, None, states)

    starts = np.random.default_rng(0).uniform([-2.2, -0.8], [2.2, 0.8], (15, 2))
    return Problem(list(map(run, starts[:12])), list(map(run, starts[12:])))


PROBLEMS = (noisy_room, cooled_reactor, stirred_burgers, swinging_pendulum)
