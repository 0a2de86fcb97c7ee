import numpy as np
import pytest
import pyvista as pv

import jaxdmd


def snapshots(channels, **options):
    states = np.random.default_rng(0).normal(size=(2, 4, channels))
    return jaxdmd.Snapshots([1, 2], np.arange(4), states, **options)


def plate():
    """12 nodes and 6 cells, so that a field of 12 values could lie on either."""
    return pv.ImageData(dimensions=(4, 3, 1))


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        lambda x: x.cast_to_rectilinear_grid(),
        lambda x: x.cast_to_structured_grid(),
        lambda x: x.cast_to_unstructured_grid(),
        lambda x: pv.Plane(i_resolution=3, j_resolution=2),
    ],
)
def test_each_kind_of_mesh_comes_back_with_its_fields_and_its_own_arrays(convert):
    mesh = convert(plate())
    mesh.cell_data["material"] = np.arange(6)
    fields = {"u": slice(0, 36), "p": slice(36, 42), "lift": slice(42, 43)}
    data = snapshots(43, mesh=mesh, fields=fields)
    found, first = data.mesh, data.states[0, 0]
    assert type(found) is type(mesh)
    np.testing.assert_array_equal(found.points, mesh.points)
    np.testing.assert_array_equal(found.point_data["u"], first[:36].reshape(12, 3))
    np.testing.assert_array_equal(found.cell_data["p"], first[36:42])
    np.testing.assert_array_equal(found.cell_data["material"], np.arange(6))


def test_an_array_of_the_same_name_says_where_a_field_lies_and_is_left_alone():
    mesh = plate()
    assert "u" in snapshots(12, mesh=mesh, fields={"u": slice(12)}).mesh.point_data
    mesh.cell_data["u"] = np.ones((6, 2))
    found = snapshots(12, mesh=mesh, fields={"u": slice(12)}).mesh
    assert found.cell_data["u"].shape == (6, 2) and "u" not in found.point_data
    np.testing.assert_array_equal(mesh.cell_data["u"], 1)


def test_a_field_called_points_moves_the_nodes():
    data = snapshots(36, mesh=plate(), fields={"points": slice(36)})
    np.testing.assert_array_equal(data.mesh.points, data.states[0, 0].reshape(12, 3))


def test_a_vector_of_points_is_a_line():
    data = snapshots(10, points=np.arange(5))
    assert data.points.shape == (5, 1) and data.mesh is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": np.ones((7, 2))}, "No field lies on the 7 nodes.*state has 12"),
        ({"points": np.ones((2, 12))}, "try points.T"),
        ({"points": [[0.0], [np.nan]]}, "Node 1"),
        ({"points": plate()}, "as mesh="),
        ({"points": np.arange(12), "mesh": plate()}, "give it alone"),
        ({"mesh": "mesh.vtu"}, "pyvista.read"),
        ({"mesh": pv.MultiBlock([plate()])}, "combine"),
    ],
)
def test_bad_geometry_is_refused_with_a_remedy(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        snapshots(12, **options)
