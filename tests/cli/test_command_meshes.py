"""The commands on meshes."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista
from spatial_models import NODES, front, front_model, placed, plate, plate_mesh, plate_model

from jaxdmd.cli import figures, main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plate_model().save("plate.h5")
    return lambda text: (main(text.split()), *capsys.readouterr())


def rod(length, time):
    """Heat that decays on a mesh whose shape is the parameter."""
    mesh = plate_mesh()
    mesh.point_data["T"] = np.exp(-length * time) * mesh.points[:, 0]
    mesh.points = mesh.points * [[length, 1, 1]]
    mesh.field_data["TimeValue"] = [time]
    return mesh


def test_a_sweep_over_shapes_is_predicted_after_its_files_are_gone(command):
    os.mkdir("runs")
    for length in (1, 1.25, 1.5, 1.75, 2):
        for step in range(16):
            rod(length, step / 16).save(f"runs/L{length}_{step}.vtu")
    assert command("fit runs/L{L}_*.vtu --until 1.5 --clock physical -o rod.h5")[0] == 0
    shutil.rmtree("runs")
    assert command("predict rod.h5 L=1.4 --times 1.5 -o out.pvd") == (0, "", "")
    (mesh,), truth = pyvista.read("out.pvd"), rod(1.4, 1.5)
    assert set(mesh.array_names) == set(truth.array_names)
    np.testing.assert_array_equal(mesh.cells, truth.cells)
    np.testing.assert_array_equal(mesh["material"], truth["material"])
    np.testing.assert_allclose(mesh.points, truth.points, atol=0.01)
    np.testing.assert_allclose(mesh["T"], truth["T"], atol=0.01)


def test_a_model_in_a_moving_frame_gives_a_series_and_a_plot(command):
    front_model().save("front.h5")
    assert command("predict front.h5 1.26 --times 1 -o out.pvd --plot out.svg") == (0, "", "")
    np.testing.assert_allclose(pyvista.read("out.pvd")[0]["state"], front(1.26, 1)[0], atol=0.02)
    assert "mu = 1.26, t = 1" in Path("out.svg").read_text("utf-8")


@pytest.mark.parametrize("length", [0.3, 0.95, 3])
def test_the_labels_of_the_maps_stay_on_the_page(length):
    model = placed(plate_model().select("T"), NODES[:, :2] * [[length, 1]])
    figure = figures.fields(model, np.array([[1.1], [1.9]]), np.array([6.0, 6.0]))
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("1.2 1.4 -o out.pvd", "A series holds one run"),
        ("1.2 --select 0:5 -o out.pvd", "whole fields"),
        ("1.1 1.2 1.3 1.4 1.5 --plot out.png", "A plot holds 8 panels"),
    ],
)
def test_what_cannot_be_shown_is_explained_and_writes_nothing(command, asked, message):
    status, out, err = command(f"predict plate.h5 {asked}")
    assert (status, out, os.listdir()) == (1, "", ["plate.h5"]) and message in err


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
