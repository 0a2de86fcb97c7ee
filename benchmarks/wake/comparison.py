"""An exported series against the solver's own run, both as PyVista reads them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyvista
from jaxtyping import Float

from .cases import WINDOW_END

FIELDS = {"U": "Velocity", "p": "Pressure"}


class Steps(NamedTuple):
    times: Float[np.ndarray, " time"]
    meshes: list[Any]


class Errors(NamedTuple):
    """Each is an rms over that of the whole run's variation in time."""

    whole: float
    window: float
    forecast: float
    estimated: float


def solver_steps(case: Path) -> Steps:
    reader = pyvista.OpenFOAMReader(case)
    reader.cell_to_point_creation = False
    return _steps(reader)


def on_cells(meshes: list[Any], name: str) -> Float[np.ndarray, "time channel"]:
    return np.array([np.ravel(mesh.cell_data[name]) for mesh in meshes], float)


def compare(model: Any, reynolds: float, name: str, solver: Steps, series: str) -> Errors:
    exported = _steps(pyvista.PVDReader(series))
    np.testing.assert_allclose(exported.times, solver.times, rtol=1e-6)
    truth = on_cells(solver.meshes, name)
    missed = on_cells(exported.meshes, name) - truth
    estimate = model.error_estimate(reynolds, exported.times)[:, model.fields[name]]
    seen = solver.times <= WINDOW_END
    variance = truth.var(axis=0).mean()
    parts = missed, missed[seen], missed[~seen], np.asarray(estimate)
    return Errors(*(float(np.sqrt(np.mean(part**2) / variance)) for part in parts))


def _steps(reader: Any) -> Steps:
    meshes = []
    for time in reader.time_values:
        reader.set_active_time_value(time)
        meshes.append(reader.read()[0].copy())
    return Steps(np.array(reader.time_values), meshes)
