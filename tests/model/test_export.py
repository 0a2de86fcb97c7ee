"""Predictions on the mesh, as PyVista reads them back."""

import dataclasses
import errno
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose, assert_array_equal
from problems import MU, quick_fit, snapshots, spiral
from spatial_models import (
    FIELDS,
    LINE,
    NODES,
    front,
    front_model,
    placed,
    plate,
    plate_mesh,
    plate_model,
)

import jaxdmd
from jaxdmd.data.mesh import packed, unpacked
from jaxdmd.model import blocks

T = [0.5, 6.1, 12.0]
OLD_STEP = "out_steps/0123abcd_0000.vtu"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def model():
    return plate_model()


def series(path="out.pvd"):
    reader, steps = pyvista.get_reader(path), {}
    for time in reader.time_values:
        reader.set_active_time_value(time)
        (steps[time],) = reader.read()
    return steps


def with_fields(model, fields):
    ranges = tuple((name, part.start, part.stop) for name, part in fields.items())
    return dataclasses.replace(model, _labels=dataclasses.replace(model._labels, fields=ranges))


def plate_grid():
    grid = pyvista.RectilinearGrid([0, 1, 2, 4], [0, 1, 2], [0]).cast_to_structured_grid()
    grid.cell_data["U"] = np.zeros((6, 2))
    return grid


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_a_loaded_model_writes_each_field_on_its_mesh(model):
    model.save("model.h5")
    jaxdmd.load("model.h5").export("out.pvd", MU, [12.0, 0.5, 6.1, 0.5])
    steps = series()
    assert list(steps) == T and len(os.listdir("out_steps")) == 3
    for (time, mesh), truth in zip(steps.items(), plate(MU, T), strict=True):
        assert set(mesh.array_names) == {"T", "U", "drag", "material", "TimeValue"}
        assert_allclose(mesh.point_data["T"], truth[:12], atol=1e-3)
        assert_allclose(mesh.cell_data["U"], truth[12:24].reshape(6, 2), atol=1e-3)
        assert_allclose(mesh.points, truth[24:60].reshape(12, 3), atol=1e-4)
        assert_allclose(mesh.field_data["drag"], truth[60:], atol=1e-3)
        assert_array_equal(mesh.cells, plate_mesh().cells)
        assert mesh["material"].tolist() == list(range(6)) and mesh["TimeValue"] == time


def test_each_field_has_its_error_estimate(model):
    model.export("out.pvd", MU, [6.1], error_estimate=True)
    errors = model.error_estimate(MU, [6.1])[0]
    for mesh in (model.to_pyvista(MU, 6.1), series()[6.1]):
        for name, part in FIELDS.items():
            assert_array_equal(mesh[f"{name}_error"].ravel(), errors[part])
    assert "T_error" not in model.to_pyvista(MU, 6.1, error_estimate=False).array_names


def test_an_estimate_does_not_displace_an_array_of_the_same_name(model):
    source = plate_mesh()
    source.point_data["T_error"] = np.full(12, 7.0)
    mesh = placed(model, mesh=source).to_pyvista(MU, 6.1)
    assert set(mesh["T_error"]) == {7} and mesh["T_error_2"].max() < 0.1


@pytest.mark.parametrize(
    "where",
    [
        {"points": NODES[:, :2]},
        {"mesh": pyvista.ImageData(dimensions=(4, 3, 1))},
        {"mesh": pyvista.RectilinearGrid([0, 1, 2, 4], [0, 1, 2], [0])},
        {"mesh": pyvista.ImageData(dimensions=(4, 3, 1)).cast_to_structured_grid()},
    ],
)
def test_a_selected_field_is_written_on_each_kind_of_dataset(model, where):
    placed(model.select("T"), **where).export("out.pvd", MU, [6.1])
    mesh, source = series()[6.1], where.get("mesh", pyvista.PolyData(NODES))
    assert type(mesh) is type(source) and set(mesh.array_names) == {"T", "TimeValue"}
    assert_array_equal(mesh.points, source.points)
    assert_allclose(mesh["T"], plate(MU, 6.1)[0, :12], atol=1e-3)


def test_a_complex_field_takes_two_arrays():
    model = quick_fit(snapshots(spiral, points=np.arange(5)), dmd=jaxdmd.ExactDMD(2))
    model.export("out.pvd", MU, [6.1])
    mesh = series()[6.1]
    assert_allclose(mesh["state_real"] + 1j * mesh["state_imag"], spiral(MU, [6.1])[0], atol=1e-4)


def test_a_front_in_a_moving_frame_is_written_on_the_nodes_at_rest():
    front_model().save("front.h5")
    model = jaxdmd.load("front.h5")
    model.export("out.pvd", 1.26, [1.0], error_estimate=True)
    assert model.transport
    for mesh in (series()[1.0], model.to_pyvista(1.26, 1.0)):
        assert_array_equal(mesh.points, np.outer(LINE, [1, 0, 0]))
        assert_allclose(mesh["state"], front(1.26, 1.0)[0], atol=0.02)
        assert_array_equal(mesh["state_error"], model.error_estimate(1.26, [1.0])[0])


def test_a_long_series_comes_in_blocks_and_warns_once(model, monkeypatch):
    t, asked, predict = np.linspace(0, 14, 8), [], jaxdmd.Model.predict
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 3 * (blocks._WORKING_VALUES + model.channels))
    monkeypatch.setattr(
        jaxdmd.Model, "predict", lambda *query: asked.append(len(query[2])) or predict(*query)
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.export("out.pvd", 2.02, t, error_estimate=True)
    assert [(x.category, x.filename) for x in caught] == [(jaxdmd.ExtrapolationWarning, __file__)]
    assert set(asked) == {3}
    assert_allclose([x["T"] for x in series().values()], plate(2.02, t)[:, :12], atol=0.02)


def test_a_new_series_replaces_only_the_steps_of_the_old_one(model):
    model.export("out.pvd", MU, T)
    Path("out.pvd").rename("renamed.pvd")
    Path("out_steps/mine.vtu").write_text("mine")
    # As `tempfile` leaves it.
    Path("out.pvd").touch()
    model.export("out.pvd", MU, T)
    model.export("out.pvd", MU, [1.0])
    assert list(series()) == [1.0] and list(series("renamed.pvd")) == T
    assert len(os.listdir("out_steps")) == 5 and Path("out_steps/mine.vtu").exists()


def index_of(*files):
    """As release 0.2 wrote it."""
    entries = "".join(f'    <DataSet timestep="0.5" part="0" file="{x}" />\n' for x in files)
    return (
        "<?xml version='1.0' encoding='utf-8'?>\n"
        f'<VTKFile type="Collection" version="0.1">\n  <Collection>\n{entries}  </Collection>\n'
        "</VTKFile>"
    )


def test_a_series_of_release_0_2_is_replaced(model):
    Path("out_steps").mkdir()
    Path(OLD_STEP).write_text("old")
    Path("out.pvd").write_text(index_of(OLD_STEP))
    model.export("out.pvd", MU, T)
    assert list(series()) == T and not Path(OLD_STEP).exists()


@pytest.mark.parametrize(
    "text",
    [
        index_of("out_steps/flow_0000.vtu"),
        index_of(OLD_STEP, "measured.vtu"),
        index_of(OLD_STEP)[:-20],
        index_of(),
        "notes",
    ],
    ids=["a solver's", "added to", "being written", "just begun", "no XML"],
)
def test_a_file_that_no_export_wrote_is_refused_and_kept(model, text):
    Path("out_steps").mkdir()
    Path(OLD_STEP).write_text("old")
    Path("out.pvd").write_text(text)
    before = contents()
    with pytest.raises(FileExistsError, match=r"out\.pvd is not a series that.*another name"):
        model.export("out.pvd", MU, T)
    assert contents() == before


@pytest.mark.parametrize(
    "name", ["T & p", "x<0", "d>1", 'say "x"', "it's", "θ in µm", "a&amp;b", "a\tb"]
)
def test_any_name_survives_the_model_file_and_the_series(model, name):
    source = plate_mesh()
    source.cell_data[f"{name} kind"] = np.ones((6, 2))
    source.GetCellData().GetArray(f"{name} kind").SetComponentName(1, name)
    fields = {name: FIELDS["T"], f"{name} drag": FIELDS["drag"]}
    placed(with_fields(model, fields), mesh=source).save("model.h5")
    jaxdmd.load("model.h5").export(f"{name}.pvd", MU, [6.1])
    mesh, truth = series(f"{name}.pvd")[6.1], plate(MU, 6.1)[0]
    assert_allclose(mesh.point_data[name], truth[:12], atol=1e-3)
    assert_allclose(mesh.field_data[f"{name} drag"], truth[60:], atol=1e-3)
    for each in (mesh, source):
        assert each.GetCellData().GetArray(f"{name} kind").GetComponentName(1) == name


@pytest.mark.parametrize("name", ["T & p", "0<x>1", 'say "x"'])
def test_a_name_that_release_0_2_stored_without_escaping_is_read(name):
    text = packed(plate_mesh()).tobytes().replace(b"material", name.encode())
    assert unpacked(np.frombuffer(text, np.uint8))[name].tolist() == list(range(6))


def test_a_tensor_by_rows_and_its_estimate_are_written_in_vtks_order(model):
    source, order = pyvista.Line(), [0, 3, 5, 1, 4, 2]
    source.field_data["T_channel_order"] = order
    placed(model.select("T"), mesh=source).save("model.h5")
    jaxdmd.load("model.h5").export("out.pvd", MU, [6.1], error_estimate=True)
    mesh = series()[6.1]
    assert list(mesh.field_data) == ["TimeValue"]
    for name, query in (("T", model.predict), ("T_error", model.error_estimate)):
        assert_allclose(mesh[name], query(MU, [6.1])[0, :12].reshape(2, 6)[:, order])


def test_weights_and_degrees_keep_their_roles_also_where_weights_are_predicted(model):
    source = plate_mesh()
    source.point_data["T"], source.cell_data["degrees"] = np.ones(12), np.ones((6, 3))
    source.GetPointData().SetActiveRationalWeights("T")
    source.GetCellData().SetActiveHigherOrderDegrees("degrees")
    placed(model, mesh=source).save("model.h5")
    jaxdmd.load("model.h5").export("out.pvd", MU, [6.1])
    mesh = series()[6.1]
    assert mesh.GetPointData().GetRationalWeights().GetName() == "T"
    assert mesh.GetCellData().GetHigherOrderDegrees().GetName() == "degrees"
    assert_allclose(mesh["T"], plate(MU, 6.1)[0, :12], atol=1e-3)


def test_a_blanked_cell_stays_hidden_while_the_nodes_move(model):
    source = plate_grid().hide_cells([4])
    placed(model, mesh=source).export("out.pvd", MU, [6.1])
    mesh = series()[6.1]
    assert [mesh.IsCellVisible(k) for k in range(6)] == [1, 1, 1, 1, 0, 1]
    assert_allclose(mesh.cell_data["U"].ravel(), plate(MU, 6.1)[0, 12:24], atol=1e-3)


@pytest.mark.parametrize("room", [500, 5000], ids=["for part of a step", "for all but the index"])
def test_a_limit_on_file_size_gives_one_error_and_keeps_the_old_series(model, capfd, room):
    resource, many = pytest.importorskip("resource"), np.linspace(0, 12, 80)
    model.export("out.pvd", MU, many)
    assert max(x.stat().st_size for x in Path("out_steps").iterdir()) < 5000
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match=r"out\.pvd is as it was"):
            model.export("out.pvd", 1.2, many)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents() == before and not capfd.readouterr().err


@pytest.mark.parametrize("name", ["out.pvd", "new.pvd"])
def test_a_full_disk_leaves_everything_as_it_was(model, monkeypatch, name):
    model.export("out.pvd", MU, T)
    before, write = contents(), Path.write_bytes

    def until_full(file, data):
        write(file, data)
        if file.stem.endswith("_0002"):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", until_full)
    with pytest.raises(OSError, match="is as it was"):
        model.export(name, 1.2, T)
    assert contents() == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.export("out.vtu", MU, T), "ends in .pvd"),
        (lambda model: model.export("taken.pvd", MU, T), "that is a file"),
        (lambda model: model.export("out.pvd", MU, []), "at least one time"),
        (lambda model: model.export("out.pvd", MU, [1, 2, 99]), "outside the model's time range"),
        (lambda model: model.export("out.pvd", [1.2, 1.4], T), "Give one point"),
        (lambda model: model.to_pyvista(MU, T), "Give one number"),
        (lambda model: placed(model).export("out.pvd", MU, T), "no field in space"),
        (lambda model: placed(model).to_pyvista(MU, 1), "no field in space"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(model, call, message):
    Path("taken_steps").touch()
    with pytest.raises((ValueError, OSError), match=message):
        call(model)
    assert os.listdir() == ["taken_steps"]


def test_without_pyvista_the_error_says_how_to_install_it(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(ImportError, match=r"pip install .*\[mesh\]"):
        model.export("out.pvd", MU, T)
