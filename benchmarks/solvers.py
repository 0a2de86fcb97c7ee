"""The stiff solver against SciPy's sparse BDF at equal accuracy, and against reference values.

    JAXDMD_DATA=path/to/data python -m benchmarks.solvers

Rewrites the timings in docs/measurements.md. Without the reference files, a tight solve of ours
stands in for them, and the table of accuracy is left out.
"""

import dataclasses
import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

from jaxdmd.systems import Battery, Ferrocyanide, FitzHughNagumo, System, impedance_from_run
from jaxdmd.utils.stopwatch import timed

from .pages import machine, publish

TIMES = np.linspace(0, 10, 1001)
# Ours in the race. At its default, FitzHugh-Nagumo is about as accurate as the reference itself.
TOLERANCE = 1e-4
TIGHTEST_RUNG = 36  # BDF's tolerance goes down to 10 ** (-36 / 4)
Outputs = Float[np.ndarray, "time output"]


@dataclasses.dataclass
class SparseProblem:
    """The same equations in NumPy, with an analytic Jacobian and a typical size for each state."""

    rhs: Callable[[float, np.ndarray], np.ndarray]
    jacobian: Callable[[float, np.ndarray], Any]
    initial: np.ndarray
    scale: np.ndarray | float

    def solve(self, tolerance: float) -> Float[np.ndarray, "time state"]:
        options = {"jac": self.jacobian, "rtol": tolerance, "atol": tolerance * self.scale}
        # BDF's matrix products are so thin that BLAS threads only slow them down.
        with threadpool_limits(1):
            return solve_ivp(self.rhs, (0, TIMES[-1]), self.initial, "BDF", TIMES, **options).y.T


def second_difference(nodes: int, *, closed_end: bool) -> sparse.csr_array:
    """With a ghost node at the start, and at the end either another one or a fixed value."""
    upper, lower = np.ones(nodes - 1), np.ones(nodes - 1)
    upper[0], lower[-1] = 2, 2 if closed_end else 1
    return sparse.diags_array([lower, np.full(nodes, -2.0), upper], offsets=[-1, 0, 1]).tocsr()


def sparse_fitzhugh_nagumo(s: FitzHughNagumo, epsilon: float) -> SparseProblem:
    n, spacing = s.nodes, s.length / (s.nodes - 1)
    diffusion = epsilon / spacing**2 * second_difference(n, closed_end=True)
    eye = sparse.eye_array(n)
    linear = sparse.block_array([[diffusion, -eye / epsilon], [s.b * eye, -s.gamma * eye]]).tocsr()
    constant = np.repeat([s.c / epsilon, s.c], n)

    def rhs(t: float, y: np.ndarray) -> np.ndarray:
        v, slope = y[:n], linear @ y + constant
        slope[:n] += v * (v - s.threshold) * (1 - v) / epsilon
        slope[0] += 2 * epsilon / spacing * s.stimulus * t**3 * np.exp(-s.stimulus_decay * t)
        return slope

    def jacobian(t: float, y: np.ndarray) -> Any:
        cubic = y[:n] * (2 + 2 * s.threshold - 3 * y[:n]) - s.threshold
        return (linear + sparse.diags_array(np.pad(cubic / epsilon, (0, n)))).tocsc()

    return SparseProblem(rhs, jacobian, np.zeros(2 * n), 1.0)


def sparse_ferrocyanide(s: Ferrocyanide, rpm: float) -> SparseProblem:
    n, f = s.nodes, s.faraday / (s.gas_constant * s.temperature)
    diffusivity = np.array([s.diffusivity_red, s.diffusivity_ox])
    spacing = 1.61 * np.cbrt(diffusivity) * s.viscosity ** (1 / 6) / np.sqrt(rpm * np.pi / 30) / n
    coupling, charging = diffusivity / spacing**2, 1 / (s.resistance * s.area * s.capacitance)
    blocks = [k * second_difference(n, closed_end=False) for k in coupling]
    linear = sparse.block_diag([*blocks, [[-charging]]], format="csr")
    disc, far = np.array([0, n, 2 * n]), np.array([n - 1, 2 * n - 1])
    effect = np.array([-2 / spacing[0], 2 / spacing[1], -s.faraday / s.capacitance])
    bulk = np.array([s.bulk_red, s.bulk_ox])

    def rate_constants(y: np.ndarray) -> np.ndarray:
        return s.rate_constant * np.exp(np.array([s.beta, s.beta - 1]) * f * y[-1])

    def rhs(t: float, y: np.ndarray) -> np.ndarray:
        (forward, backward), slope = rate_constants(y), linear @ y
        slope[far] += coupling * bulk
        slope[disc] += effect * (forward * y[0] - backward * y[n])
        slope[-1] += charging * s.amplitude * np.sin(2 * np.pi * s.frequency * t)
        return slope

    def jacobian(t: float, y: np.ndarray) -> Any:
        forward, backward = rate_constants(y)
        by_potential = f * (s.beta * forward * y[0] + (1 - s.beta) * backward * y[n])
        entries = np.outer(effect, [forward, -backward, by_potential]).ravel()
        places = (np.repeat(disc, 3), np.tile(disc, 3))
        return (linear + sparse.coo_array((entries, places), shape=linear.shape)).tocsc()

    return SparseProblem(rhs, jacobian, np.asarray(s.initial_state()), np.asarray(s.state_scale()))


def outputs(system: System, mu: float, states: Any = None) -> Outputs:
    states = system.simulate(mu, TIMES) if states is None else states
    return np.asarray(system.output(mu, TIMES, states))


def peak_error(values: Outputs, truth: Outputs) -> float:
    """The largest error of any output, over that output's peak."""
    return float((np.abs(values - truth).max(axis=0) / np.abs(truth).max(axis=0)).max())


def loosest_bdf(
    problem: SparseProblem, measure: Callable[[np.ndarray], float], target: float
) -> tuple[float, float, float]:
    """Tolerance, error and time of BDF at the loosest quarter decade that meets the target."""

    @functools.cache
    def attempt(rung: int) -> tuple[float, float, float]:
        tolerance = 10 ** (-rung / 4)
        states, timing = timed(problem.solve, tolerance)
        return tolerance, measure(states), timing.running

    # The error is about proportional to the tolerance, so one cheap solve locates the search.
    rung = min(24 + math.ceil(4 * math.log10(attempt(24)[1] / target)), TIGHTEST_RUNG)
    while attempt(rung)[1] > target and rung < TIGHTEST_RUNG:
        rung += 1
    while attempt(rung - 1)[1] <= target:
        rung -= 1
    return attempt(rung)


def race(system: System, mu: float, problem: SparseProblem, truth: Outputs | None) -> str:
    system = dataclasses.replace(system, rtol=TOLERANCE, atol=TOLERANCE)
    states, first = timed(system.simulate, mu, TIMES)
    if truth is None:
        truth = outputs(dataclasses.replace(system, rtol=1e-8, atol=1e-8), mu)
    our_error = peak_error(outputs(system, mu, states), truth)
    ours = min(timed(system.simulate, mu, TIMES).timing.running for _ in range(2))
    tolerance, their_error, theirs = loosest_bdf(
        problem, lambda states: peak_error(outputs(system, mu, states), truth), our_error
    )
    theirs = min(theirs, timed(problem.solve, tolerance).timing.running)
    return (
        f"| {type(system).__name__} at {mu:g} | {system.size} | {our_error:.1e} | {ours:.2f} "
        f"| {first.compiling:.1f} | {tolerance:.1e} | {their_error:.1e} | {theirs:.2f} "
        f"| {theirs / ours:.1f} |"
    )


def accuracy(references: dict[str, np.ndarray]) -> list[tuple[str, float, float]]:
    """Rows of what is measured, its error and the bound on it."""
    rows = []
    for k, mu in enumerate((0.0225, 0.0275)):
        truth = references["fitzhugh_nagumo"][:, 1 + 2 * k : 3 + 2 * k]
        error = np.abs(outputs(FitzHughNagumo(), mu) - truth).max()
        rows.append((f"FitzHugh-Nagumo outputs at {mu}, absolute", error, 1e-4))
    for k, mu in enumerate((1000, 4800)):
        error = peak_error(outputs(Ferrocyanide(), mu), references["ferrocyanide"][:, [1 + k]])
        rows.append((f"Ferrocyanide current at {mu} rpm, over its peak", error, 1e-4))
    hertz, real, imaginary = references["battery_impedance"].T
    for cell, bound in ((Battery(), 3e-2), (Battery(refine=4), 1e-2)):
        error = np.abs(cell.impedance(hertz) / (real + 1j * imaginary) - 1).max()
        rows.append((f"Battery impedance with {cell.size} states, relative", error, bound))

    cell, tight = Battery(), Battery(rtol=1e-7, atol=1e-10)
    spectral, temporal = [], []
    for f, t, linear in zip(hertz, cell.time_grid(hertz), cell.impedance(hertz), strict=True):
        voltage, exact = (s.output(f, t, s.simulate(f, t)) for s in (cell, tight))
        spectral.append(abs(impedance_from_run(t, cell.current(f, t), voltage, f) / linear - 1))
        temporal.append(np.abs(voltage - exact).max() / (np.ptp(exact) / 2))
    rows.append(("Battery impedance from a run, against the linearised one", max(spectral), 1e-2))
    rows.append(("Battery voltage against a tight solve, over its amplitude", max(temporal), 1e-4))
    return rows


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    folder = os.environ.get("JAXDMD_DATA")
    files = (Path(folder) / "reference").glob("*.csv") if folder else []
    references = {file.stem: np.loadtxt(file, delimiter=",", skiprows=1) for file in files}

    lines = [
        "| System | States | Our error | Our time | Compilation "
        "| BDF tolerance | BDF error | BDF time | Speed-up |\n" + "|---" * 9 + "|"
    ]
    for system, mu, build, name, columns in (
        (FitzHughNagumo(), 0.0225, sparse_fitzhugh_nagumo, "fitzhugh_nagumo", [1, 2]),
        (Ferrocyanide(), 1000.0, sparse_ferrocyanide, "ferrocyanide", [1]),
    ):
        truth = references[name][:, columns] if references else None
        lines.append(race(system, mu, build(system, mu), truth))
    method = (
        f"One run to t = 10 with {len(TIMES)} saved states, at our tolerance {TOLERANCE:g}. "
        "Errors are the largest of any output, over its peak. Times are in seconds."
    )
    publish("measurements.md", "race", "\n".join([*lines, "", method, machine()]))
    if references:
        print("\n| Largest error of | Measured | Bound |\n|---|---|---|")
        for label, error, bound in accuracy(references):
            print(f"| {label} | {error:.1e} | {bound:.0e} |")


if __name__ == "__main__":
    main()
