"""A field is drawn with the right values, at the right places and nowhere else."""

import io
import sys

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose
from problems import MU
from scipy.spatial import Delaunay
from spatial_models import LINE, NODES, front, front_model, placed, plate, plate_model

from jaxdmd import plot
from jaxdmd.data.geometry import geometry_of
from jaxdmd.plot.flattening import flattened

TRUTH = plate(MU, 6.1)[0]
RING = pyvista.Disc(inner=0.3, outer=1, r_res=10, c_res=40)
SLAB = pyvista.ImageData(dimensions=(5, 2, 4), spacing=(1, 0.1, 1))


@pytest.fixture(scope="module")
def scalar():
    return plate_model().select("T")


def flat_x(points=None, mesh=None, on_cells=False, moved=None):
    """The field whose value is the first coordinate."""
    sites = points if mesh is None else (mesh.cell_centers() if on_cells else mesh).points
    geometry = geometry_of(points, mesh, {}, len(sites))
    nodes = geometry.points if moved is None else moved
    return flattened(geometry, nodes, geometry.placements[0], np.array(sites[:, 0]))


def area(flat):
    corners = flat.positions[flat.triangles]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2


def test_a_vector_on_cells_is_drawn_by_its_magnitude_on_the_moved_mesh():
    ax = plot.field(plate_model(), MU, 6.1, "U", cmap="magma")
    (drawn,) = ax.collections
    x, y = np.array([path.vertices[:3].mean(axis=0) for path in drawn.get_paths()]).T
    cells = np.digitize(x, [1, 2]) + 3 * (y > 1)
    assert sorted(cells) == sorted(2 * list(range(6)))
    assert_allclose(drawn.get_array(), np.hypot(*TRUTH[12:24].reshape(6, 2).T)[cells], atol=1e-3)
    assert ax.get_xlim()[1] == pytest.approx(TRUTH[24:60:3].max(), abs=1e-4)
    assert (drawn.colorbar.ax.get_ylabel(), drawn.get_cmap().name) == ("|U|", "magma")
    assert ax.get_title() == "mu = 1.43, t = 6.1"
    ax.figure.savefig(io.BytesIO(), dpi=20)


def test_nodes_on_a_line_come_in_any_order(scalar):
    x = np.random.default_rng(0).permutation(12)
    ax = plot.field(placed(scalar, np.outer(x, [0, 1, 0])), MU, 6.1)
    assert_allclose(ax.lines[0].get_xydata(), np.c_[range(12), TRUTH[np.argsort(x)]], atol=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.collections)) == ("y", "T", 1)


@pytest.mark.parametrize("style", [{"cmap": "magma"}, {"color": "k", "vmax": 1}])
def test_a_field_on_a_line_refuses_the_style_of_a_map(scalar, style):
    with pytest.raises(ValueError, match=f"{list(style)[-1]}= is for a map.*color="):
        plot.field(placed(scalar, np.arange(12.0)[:, None]), MU, 6.1, **style)


def test_a_front_is_drawn_where_it_has_moved_with_its_band():
    ax, x = plot.field(front_model(), 1.26, 1.0), np.sort(LINE)
    assert_allclose(ax.lines[0].get_xydata(), np.c_[x, front(1.26, 1.0, x)[0]], atol=0.02)
    band = ax.collections[0].get_paths()[0].vertices
    widths = [np.ptp(band[band[:, 0] == node, 1]) for node in LINE]
    assert_allclose(widths, 4 * front_model().error_estimate(1.26, [1.0])[0], atol=1e-12)


def test_bare_points_need_no_pyvista(scalar, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    ax = plot.field(placed(scalar, NODES[:, :2]), MU, 6.1)
    assert_allclose(ax.collections[0].get_array(), TRUTH[:12], atol=1e-3)


@pytest.mark.parametrize(
    "where",
    [
        {"mesh": RING},
        {"mesh": RING.rotate_x(30), "on_cells": True},
        {"points": np.random.default_rng(0).permutation(RING.points)},
    ],
)
def test_a_hole_stays_open(where):
    assert area(flat_x(**where)) == pytest.approx(RING.area, rel=1e-5)


def test_scattered_points_leave_no_specks():
    points = np.random.default_rng(0).random((3000, 2)) * [2, 1]
    every = Delaunay(points).simplices
    inner = every[(np.abs(points[every] - [1, 0.5]) < [0.9, 0.4]).all(axis=(1, 2))]
    assert set(map(frozenset, inner)) <= set(map(frozenset, flat_x(points).triangles))


def test_a_grid_with_a_boundary_layer_has_no_holes():
    points = np.array([(x, y) for x in np.linspace(0, 1, 9) for y in np.geomspace(1e-4, 1, 30)])
    assert area(flat_x(points)) == pytest.approx(1 - 1e-4)


@pytest.mark.parametrize("stray", [0, 1e-3])
def test_one_layer_of_cells_is_flat_even_as_predicted(stray):
    moved = SLAB.points + np.outer(np.sin(np.arange(40)), [0, stray, 0])
    flat = flat_x(mesh=SLAB, on_cells=True, moved=moved)
    assert flat.axis_names == ["x", "z"] and area(flat) == pytest.approx(12)
    assert_allclose(flat.values, np.floor(flat.positions[flat.triangles, 0].mean(axis=1)) + 0.5)


def test_one_row_of_cells_is_a_line():
    flat = flat_x(mesh=pyvista.ImageData(dimensions=(4, 2, 2)), on_cells=True)
    assert flat.positions.tolist() == [[0.5], [1.5], [2.5]]


@pytest.mark.parametrize(
    "where",
    [
        {"mesh": pyvista.ImageData(dimensions=(3, 3, 3))},
        {"mesh": pyvista.Sphere()},
        {"mesh": RING, "moved": RING.points + np.outer(RING.points[:, 0] ** 2, [0, 0, 1])},
        {"points": np.random.default_rng(0).random((20, 3))},
    ],
)
def test_three_dimensions_are_refused(where):
    with pytest.raises(ValueError, match="three-dimensional.*ParaView"):
        flat_x(**where)


@pytest.mark.parametrize(("name", "message"), [(None, "several"), ("drag", "no field 'drag'")])
def test_the_fields_in_space_are_listed(name, message):
    with pytest.raises(ValueError, match=rf"{message}.*\['T', 'U', 'points'\]"):
        plot.field(plate_model(), MU, 6.1, name)
