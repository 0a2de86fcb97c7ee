"""`jaxdmd predict` and `jaxdmd info` on a model with a mesh."""

import os
import sys

import numpy as np
import pytest
import pyvista
from spatial_models import placed, plate, plate_model

from jaxdmd.cli import figures, main

pytestmark = pytest.mark.usefixtures("quick_compilation")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plate_model().save("plate.h5")
    return lambda text: (main(text.split()), *capsys.readouterr())


def test_a_selected_field_keeps_the_shape_of_its_mesh(command):
    asked = "predict plate.h5 1.43 --times 6.1 --select T -o out.pvd"
    assert command(asked) == (0, "", "")
    (mesh,), truth = pyvista.read("out.pvd"), plate(1.43, 6.1)[0]
    assert set(mesh.array_names) == {"T", "material", "TimeValue"}
    np.testing.assert_allclose(mesh["T"], truth[:12], atol=1e-3)
    np.testing.assert_allclose(mesh.points.ravel(), truth[24:60], atol=1e-4)
    assert "--force" in command(asked)[2]


def test_a_series_with_estimates_and_a_plot_warns_once(command, monkeypatch):
    saved = []
    monkeypatch.setattr(figures, "save", lambda figure, path: saved.append(figure))
    status, _, err = command(
        "predict plate.h5 2.02 --times 1 2 6 -o out.pvd --error-estimate --plot out.png"
    )
    assert status == 0 and err.startswith("jaxdmd: warning: mu = [2.02]") and err.count("\n") == 1
    assert "U_error" in pyvista.read("out.pvd")[0].cell_data
    panels = [(ax.get_title(), ax.child_axes[0].get_ylabel()) for ax in saved[0].axes]
    assert panels == [("mu = 2.02, t = 6", "T"), ("mu = 2.02, t = 6", "|U|")]


def test_a_plot_in_three_dimensions_is_refused_before_the_series(command):
    placed(plate_model().select("T"), mesh=pyvista.Icosahedron()).save("solid.h5")
    status, _, err = command("predict solid.h5 1.43 -o out.pvd --plot out.png")
    assert status == 1 and "three-dimensional" in err
    assert sorted(os.listdir()) == ["plate.h5", "solid.h5"]


def test_without_pyvista_only_the_series_is_refused(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    status, _, err = command("predict plate.h5 1.43 -o out.pvd")
    assert status == 1 and "[mesh]" in err and err.count("\n") == 1
    out = command("info plate.h5")[1]
    assert "12 nodes, 6 cells, in [0, 4] x [0, 2] x [0, 0]" in out and "U: 2 values a cell" in out
