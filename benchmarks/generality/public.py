"""Two cases on public data, found through the variable JAXDMD_DATA."""

import importlib.util
from pathlib import Path

import numpy as np

import jaxdmd

from .problem import Problem, data_folder


def heat() -> Problem:
    """Heat conduction in two parameters (Smithers contributors, mathLab; MIT licence)."""
    folder, package = data_folder("unsteady_heat"), importlib.util.find_spec("smithers")
    if not folder.is_dir() and package and package.origin:
        folder = Path(package.origin).parent / "dataset" / "datasets" / "unsteady_heat"
    params, states = np.load(folder / "params.npy"), np.load(folder / "snapshots.npy")
    times = np.arange(100.0)
    data = jaxdmd.Snapshots(params[:90], times[:70], states[:90, :70])
    return Problem(data, times[-1], params[90:], [times] * 10, list(states[90:]))


def samsung() -> Problem:
    """Discharges of a Samsung 30Q cell at 1, 2 and 4 C (ARTS-Laboratory; CC BY-SA 4.0)."""

    def run(rate: int) -> tuple[np.ndarray, np.ndarray]:
        file = data_folder("samsung30q") / f"Q30_S001_{rate}C.csv"
        table = np.loadtxt(file, delimiter=",", encoding="utf-8-sig")
        times = np.linspace(20, 3200, 200) / rate
        return times, np.column_stack([np.interp(times, table[:, 0], table[:, c]) for c in (2, 4)])

    times, states = zip(*map(run, (1, 2, 4)), strict=True)
    fields = {"voltage": slice(0, 1), "temperature": slice(1, 2)}
    data = jaxdmd.Snapshots([1, 2, 4], times, states, fields=fields)
    test_times, truth = run(3)
    return Problem(data, [t[-1] for t in times], np.array([3.0]), [test_times], [truth])


PROBLEMS = (heat, samsung)
