"""Four more systems that were measured or simulated elsewhere, found through JAXDMD_DATA."""

import numpy as np

from ..generality.problem import data_folder
from .problem import Problem, Run


def _arrays(name: str) -> dict[str, np.ndarray]:
    with np.load(data_folder("driven") / name / f"{name}.npz") as file:
        return {key: array.astype(float) for key, array in file.items()}


def _records(step: float, controls: np.ndarray, states: np.ndarray) -> list[Run]:
    times = step * np.arange(states.shape[1])
    return [Run(None, times, *pair) for pair in zip(controls, states, strict=True)]


def positioning_drive() -> Problem:
    """EMPS, an integrator with friction (Janot, Gautier and Brunot). The test adds pulses."""
    file = _arrays("emps")
    parts = ((file[f"{x}_controls"][None], file[f"{x}_states"][None]) for x in ("train", "test"))
    train, test = (_records(1e-3, *part) for part in parts)
    return Problem(train, test, 20, ("mm", 1.0))


def steering_mirror() -> Problem:
    """Many modes between three voltages and three displacements (Floren et al.; CC BY 4.0)."""
    file = _arrays("mirror")
    parts = ((file[f"{x}_controls"], file[f"{x}_states"]) for x in ("train", "test"))
    train, test = (_records(1 / 6400, *part) for part in parts)
    return Problem(train, test, 100)


def lorenz() -> Problem:
    """Three chaotic runs of CTF4Science (Wyder et al.; MIT licence). A test goes 20 steps on."""
    file = _arrays("lorenz")
    train, test = (
        [Run(mu, 0.05 * np.arange(len(x)), None, x) for mu, x in zip(*pair, strict=True)]
        for pair in ((file["params"], file["states"]), (file["test_params"], file["truth"]))
    )
    return Problem(train, test, 100)


def warm_cell() -> Problem:
    """A cell's voltage and temperature under random currents, by PyBaMM. The voltage is scored."""
    file = _arrays("warm_cell")
    parts = zip(file["params"], file["controls"], file["states"], strict=True)
    runs = [Run(mu, file["times"], current, states) for mu, current, states in parts]
    fields = {"voltage": slice(0, 1), "temperature": slice(1, 2)}
    return Problem(runs[:10], runs[10:], 1, ("mV", 1e-3), fields, fields["voltage"])


PROBLEMS = (positioning_drive, steering_mirror, lorenz, warm_cell)
