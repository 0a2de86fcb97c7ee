"""Steady predictions on the mesh, as PyVista reads them back."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose, assert_array_equal

import jaxdmd

GRID = pyvista.ImageData(dimensions=(5, 4, 1), spacing=(0.25, 0.5, 1))
MU = {"tilt": 0.3, "heat": 1.6}


def temperature(heat, tilt):
    x, y, _ = GRID.points.T
    return heat * x * (1 - x) + tilt * y


@cache
def model():
    params = np.random.default_rng(0).uniform([1, 0], [2, 1], (12, 2))
    states, grid = np.array([temperature(*mu) for mu in params]), GRID.copy()
    grid.field_data["TimeValue"] = [500.0]
    names = {"fields": {"T": slice(0, 20)}, "param_names": ["heat", "tilt"]}
    data = jaxdmd.Snapshots(params, None, states, mesh=grid, **names)
    return jaxdmd.fit(data, rbf=jaxdmd.RBF(shape=1.0, degree=1, scale="linear"))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_mesh_holds_the_field_and_its_error_and_no_time():
    mesh = model().to_pyvista(MU)
    assert_allclose(mesh["T"], temperature(**MU), atol=1e-3)
    assert_array_equal(mesh["T_error"], model().error_estimate(MU))
    assert "TimeValue" not in mesh.field_data


@pytest.mark.parametrize("name", ["out.vtu", "out.vti", "out.pvd"])
def test_an_export_is_read_back_and_replaces_an_earlier_one(name):
    model().export(name, [1.5, 0.5])
    model().export(name, MU, error_estimate=True)
    mesh = pyvista.read(name)
    (mesh,) = mesh if name == "out.pvd" else [mesh]
    assert mesh.n_cells == GRID.n_cells
    assert_allclose(mesh.points, GRID.points)
    assert_allclose(mesh["T"], temperature(**MU), atol=1e-3)
    assert_array_equal(mesh["T_error"], model().error_estimate(MU))


def test_a_solvers_file_is_not_replaced():
    GRID.save("run.vti")
    before = Path("run.vti").read_bytes()
    with pytest.raises(FileExistsError, match="solver's result"):
        model().export("run.vti", MU)
    assert Path("run.vti").read_bytes() == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model().export("out.vtp", MU), "ends in .vtu, .vti or .pvd"),
        (lambda: model().export("out.vtu", MU, [0.0]), "Leave t out"),
        (lambda: model().to_pyvista(MU, 0.0), "Leave t out"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not list(Path().iterdir())
