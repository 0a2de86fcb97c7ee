"""Sweeps from other solvers, which are read from `JAXDMD_DATA`."""

import numpy as np

import jaxdmd

from ..generality.problem import data_folder
from .problem import Problem, scalars


def _stored(name: str, **labels: dict[str, slice]) -> Problem:
    file = np.load(data_folder("sweeps") / f"{name}.npz")
    names = "params", "times", "states", "test_params", "test_times", "truth"
    arrays = [file[name].astype(float) if name in file else None for name in names]
    return Problem(jaxdmd.Snapshots(*arrays[:3], points=file.get("points"), **labels), *arrays[3:])


def plate() -> Problem:
    """A chip heats a cooled plate: conductivity, film coefficient, power and position."""
    return _stored("plate")


def discharge() -> Problem:
    """A cell until its cut-off: rate, ambient temperature and two material constants."""
    return _stored("discharge", fields=scalars("voltage", "temperature"))


def steady_plate() -> Problem:
    return _stored("steady_plate")


def graetz() -> Problem:
    return _stored("graetz")


def airfoil() -> Problem:
    """The pressure on a transonic airfoil, whose shocks move with the parameter."""
    return _stored("airfoil")


PROBLEMS = (plate, discharge, steady_plate, graetz, airfoil)
