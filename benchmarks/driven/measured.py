"""Three measured systems from public data, found through the variable JAXDMD_DATA."""

import numpy as np
import scipy.io

from ..generality.problem import data_folder
from .problem import Problem, Run


def _record(step: float, control: np.ndarray, output: np.ndarray) -> list[Run]:
    return [Run(None, step * np.arange(output.size), control.reshape(-1, 1), output.reshape(-1, 1))]


def cascaded_tanks() -> Problem:
    """A pump fills two tanks, which overflow (Schoukens, Mattsson, Wigren and Noël)."""
    file = data_folder("driven") / "cascaded_tanks" / "dataBenchmark.csv"
    columns = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(4)).T
    return Problem(_record(4.0, *columns[0::2]), _record(4.0, *columns[1::2]), 5, ("V", 1.0))


def silverbox() -> Problem:
    """An electronic Duffing oscillator (Wigren and Schoukens)."""
    with open(data_folder("driven") / "silverbox" / "SNLS80mV.mat", "rb") as file:
        signals = scipy.io.loadmat(file)
    both, step = np.vstack([signals["V1"], signals["V2"]]), 1 / 610.35
    train, test = _record(step, *both[:, 40650:105712]), _record(step, *both[:, 100:40575])
    return Problem(train, test, 50, ("mV", 1e-3))


def panasonic_cell() -> Problem:
    """An 18650PF cell under drive cycles (Phillip Kollmeyer, University of Wisconsin-Madison;
    CC BY 4.0), tested at a temperature that no training run has."""

    def runs(degrees: int, *cycles: str) -> list[Run]:
        files = (data_folder("driven") / "panasonic" / f"{degrees}degC_{x}.csv" for x in cycles)
        tables = [np.loadtxt(file, delimiter=",", skiprows=1) for file in files]
        return [Run(degrees, x[:, 0], x[:, [1]], x[:, [2]]) for x in tables]

    train = [x for at in (-20, -10, 10, 25) for x in runs(at, "Cycle_1", "Cycle_2", "Cycle_3")]
    return Problem(train, runs(0, "Cycle_4", "US06", "HWFET", "UDDS"), 1, ("mV", 1e-3))


PROBLEMS = (cascaded_tanks, silverbox, panasonic_cell)
