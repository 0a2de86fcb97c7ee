"""Sweeps that were written after the design."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import spsolve

from .problem import Problem, scalars, solved, sweep


def thermal_block() -> Problem:
    """A heated square with cold edges, and a conductivity for each of its quarters."""
    size = 24
    steps = scipy.sparse.eye(size + 1, size) - scipy.sparse.eye(size + 1, size, -1)
    identity = scipy.sparse.eye(size)
    slopes = scipy.sparse.vstack(
        [scipy.sparse.kron(steps, identity), scipy.sparse.kron(identity, steps)]
    )

    def temperature(*conductivities: float):
        cells = np.kron(np.reshape(conductivities, (2, 2)), np.ones((size // 2,) * 2))
        wide = np.pad(1 / cells, 1, "edge")
        faces = wide[1:, 1:-1] + wide[:-1, 1:-1], wide[1:-1, 1:] + wide[1:-1, :-1]
        weights = scipy.sparse.diags(2 / np.concatenate([x.ravel() for x in faces]))
        return 293 + spsolve((slopes.T @ weights @ slopes).tocsc(), np.ones(size**2))

    return sweep(temperature, [(0.1, 10)] * 4, 50, logged=range(4))


def standing_shock() -> Problem:
    """The back pressure moves a shock along a nozzle."""
    x = np.linspace(0, 1, 200)

    def mach(back: float, inlet: float, flare: float):
        place, before = 0.25 + 0.5 * (1 - back) ** 1.3 / flare**0.3, inlet + flare * x
        behind = (1 + np.tanh((x - place) / 0.015)) / 2
        return before + behind * (1 / before - before)

    return sweep(mach, [(0.1, 0.9), (1.2, 1.6), (0.7, 1.3)], 24, points=x)


def _gate(supply: float, threshold: float, width: float, load: float, kelvin: float):
    current = 3e-4 * width * (supply - threshold) ** 1.3 * (300 / kelvin) ** 1.5
    capacitance = load + 1e-15 * width
    leakage = 1e-7 * width * supply * np.exp(-threshold / (1.3e-4 * kelvin))
    return [capacitance * supply / (2 * current), capacitance * supply**2, leakage]


_GATES = [(0.8, 1.3), (0.25, 0.45), (1, 8), (2e-15, 2e-14), (250, 390)]


def logic_gate() -> Problem:
    return sweep(_gate, _GATES, 40, fields=scalars("delay", "energy", "leakage"))


def noisy_gate() -> Problem:
    """With 2 % noise on each result."""
    return sweep(_gate, _GATES, 80, noise=0.02, fields=scalars("delay", "energy", "leakage"))


def projectile() -> Problem:
    """Against drag and wind, until it lands."""

    def run(speed: float, angle: float, drag: float, wind: float):
        def rate(x: np.ndarray) -> np.ndarray:
            air = x[2:] - [wind, 0]
            return np.append(x[2:], -drag * np.linalg.norm(air) * air - [0, 9.81])

        start = [0, 1.5, speed * np.cos(angle), speed * np.sin(angle)]
        times, states = solved(rate, start, 100, lambda x: x[1])
        return times, states[:, :2]

    box = [(15, 60), (0.3, 1.1), (0.002, 0.03), (-4, 4)]
    return sweep(run, box, 35, fields=scalars("range", "height"))


def batch_reactor() -> Problem:
    """An exothermic reaction under cooling, until 95 % is converted."""

    def run(charge: float, jacket: float, cooling: float, catalyst: float):
        def rate(x: np.ndarray) -> list[float]:
            reaction = 0.01 * catalyst * np.exp(5000 * (1 / 330 - 1 / x[1])) * x[0]
            return [-reaction, 12 * reaction - cooling * (x[1] - jacket)]

        return solved(rate, [charge, jacket], 1e5, lambda x: x[0] - 0.05 * charge, 101)

    box = [(0.5, 2), (315, 345), (0.02, 0.1), (0.5, 2)]
    return sweep(run, box, 40, fields=scalars("concentration", "temperature"))


def quenched_rod() -> Problem:
    """A hot rod is cooled at one end and along its side."""
    size, times = 60, np.linspace(0, 1, 51)
    steps = np.diff(np.eye(size), axis=0) * size

    def run(diffusivity: float, biot: float, loss: float, hot: float, bath: float):
        matrix = diffusivity * steps.T @ steps + loss * np.eye(size)
        matrix[0, 0] += diffusivity * biot * size
        rates, modes = scipy.linalg.eigh(matrix)
        return times, bath + (hot - bath) * np.exp(-np.outer(times, rates)) * modes.sum(0) @ modes.T

    box = [(0.05, 1), (0.5, 20), (0, 1), (500, 900), (20, 80)]
    return sweep(run, box, 40, logged=(0, 1))


PROBLEMS = (
    thermal_block,
    standing_shock,
    logic_gate,
    noisy_gate,
    projectile,
    batch_reactor,
    quenched_rod,
)
