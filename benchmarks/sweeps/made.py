"""Sweeps that guided the design, beside the stored ones."""

import numpy as np

import jaxdmd

from .problem import Problem, scalars, solved, sweep

X = np.linspace(0, 1, 80)


def charger() -> Problem:
    """A constant current from t = 0.2 until a voltage limit, and then that voltage."""
    from scipy.integrate import solve_ivp

    times = np.linspace(0, 3, 401)

    def run(rate: float) -> np.ndarray:
        def current(t: float | np.ndarray, x: np.ndarray) -> np.ndarray:
            return np.minimum(rate, (0.9 - 0.9 * x[0] - x[1]) / 0.06) * (t >= 0.2)

        def slope(t: float, x: np.ndarray) -> list[np.ndarray]:
            return [current(t, x), 0.4 * current(t, x) - 10 * x[1]]

        x = solve_ivp(slope, (0, 3), [0.1, 0], "LSODA", times, rtol=1e-9, atol=1e-11).y
        amperes = current(times, x)
        return np.column_stack([amperes, 3.3 + 0.9 * x[0] + x[1] + 0.06 * amperes])

    rates, tests = np.linspace(0.5, 2, 5), np.array([0.66, 1.05, 1.8])
    data = jaxdmd.Snapshots(
        rates, times, list(map(run, rates)), fields=scalars("current", "voltage")
    )
    return Problem(data, tests[:, None], np.tile(times, (3, 1)), np.array(list(map(run, tests))))


def borehole() -> Problem:
    def flow(radius: float, upper: float, lower: float, length: float, conductivity: float):
        log = np.log(25000 / radius)
        resistance = 1001 + 2 * length * 9e4 / (log * radius**2 * conductivity)
        return [2 * np.pi * 9e4 * (upper - lower) / (log * resistance)]

    return sweep(flow, [(0.05, 0.15), (990, 1110), (700, 820), (1120, 1680), (9855, 12045)], 30)


def cantilever() -> Problem:
    def deflection(load: float, modulus: float, height: float, place: float):
        shape = np.where(place > X, X**2 * (3 * place - X), place**2 * (3 * X - place))
        return -load / (modulus * height**3) * shape

    return sweep(deflection, [(1, 10), (70, 210), (0.5, 2), (0.3, 1)], 25)


def fin() -> Problem:
    def temperature(film: float, conductivity: float, flux: float, ambient: float):
        decay = np.sqrt(400 * film / conductivity)
        return ambient + flux / (conductivity * decay) * np.cosh(decay * (1 - X)) / np.sinh(decay)

    return sweep(temperature, [(5, 200), (15, 400), (1e3, 1e4), (-10, 40)], 30, logged=(0, 1))


def heat_sink() -> Problem:
    def run(power: float, inner: float, outer: float, capacity: float, ambient: float):
        def rate(x: np.ndarray) -> list[float]:
            through, rise = (x[0] - x[1]) / inner, x[1] - ambient
            return [(power - through) / capacity, (through - rise / outer - 1e-3 * rise**2) / 30]

        return solved(rate, [ambient, ambient], 200)

    box = [(2, 20), (0.5, 3), (1, 5), (5, 20), (-10, 40)]
    return sweep(run, box, 40, fields=scalars("chip", "sink"))


def dose() -> Problem:
    def run(amount: float, uptake: float, clearance: float, volume: float):
        def rate(x: np.ndarray) -> list[float]:
            return [-uptake * x[0], (uptake * x[0] - clearance * x[1] / (1 + x[1])) / volume]

        times, states = solved(rate, [amount, 0], 24)
        return times, states[:, 1:]

    return sweep(run, [(5, 50), (0.3, 2), (1, 4), (5, 20)], 30)


PROBLEMS = (charger, borehole, cantilever, fin, heat_sink, dose)
