"""What is peculiar to one mesh format, and the public samples."""

import re
import shutil

import h5py
import numpy as np
import pytest
import pyvista
from mesh_writers import mesh_run, numbered, write_sweep
from reading_samples import read

from jaxdmd.readers.meshes.components import grouped

RUN = mesh_run()
T = RUN.on_nodes["T"][..., 0]


def rewrite(path, old, new):
    text, count = re.subn(old, new, path.read_text())
    assert count
    path.write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "numbers", "time_step", "times"),
    [
        ("flow_{}", ["0", "5", "10"], None, [0, 5, 10]),
        ("flow_{}", ["010", "015", "020"], 0.5, [1, 1.5, 2]),
        ("flow_{}", ["0.25", "0.5", "0.75"], None, [0.25, 0.5, 0.75]),
        ("case2.{}", ["0", "5", "10"], None, [0, 5, 10]),
        ("case2.{}", ["00", "01", "02"], 0.5, [0, 0.5, 1]),
    ],
)
def test_files_without_times_are_ordered_by_their_numbers(
    tmp_path, name, numbers, time_step, times
):
    (tmp_path / "run_1").mkdir()
    for step, number in enumerate(numbers):
        RUN.dataset(step).save(tmp_path / "run_1" / f"{name.format(number)}.vtu")
    data = read(tmp_path / "run_{rate}" / "*.vtu", states="T", time_step=time_step)
    np.testing.assert_array_equal(data.times, times)
    np.testing.assert_array_equal(data.run_states(0), T[:3])
    assert any("time_step=" in note for note in data.notes) == (time_step is None)


def test_a_restart_in_a_collection_replaces_the_earlier_steps(tmp_path):
    pattern, folder = write_sweep(tmp_path, "pvd", [RUN]), tmp_path / "run_1"
    RUN.dataset(0).save(folder / "again.vtu")
    entry = '<DataSet timestep="1.0" part="0" file="again.vtu"/>'
    rewrite(folder / "flow.pvd", "</Collection>", f"{entry}</Collection>")
    data = read(pattern, states="T")
    np.testing.assert_array_equal(data.run_states(0), T[[0, 1, 2, 3, 0]])
    assert "restart" in data.notes[0]


def test_one_name_on_nodes_and_cells_and_a_full_tensor(tmp_path):
    run = mesh_run()
    run.on_nodes = {"p": run.on_nodes["T"], "gradient": np.tile(run.on_nodes["u"], 3)}
    (tmp_path / "run_1").mkdir()
    data = read(tmp_path / "run_{rate}" / numbered(tmp_path / "run_1", run))
    np.testing.assert_array_equal(data.mesh.point_data["p_nodes"], T[0])
    np.testing.assert_array_equal(data.mesh.cell_data["p"], run.on_cells["p"][0, :, 0])
    np.testing.assert_array_equal(data.mesh["gradient"], run.on_nodes["gradient"][0])


def test_ensight_keeps_times_that_single_precision_rounds_either_way(tmp_path):
    run = mesh_run()
    run.times = np.array([0.1, 0.3, 0.7, 0.9, 1.1])
    data = read(write_sweep(tmp_path, "ensight binary", [run]), states="T")
    np.testing.assert_array_equal(data.times, run.times)
    np.testing.assert_array_equal(data.run_states(0), T)


def test_an_ensight_variable_with_fewer_times_is_not_repeated(tmp_path):
    pattern, case = write_sweep(tmp_path, "ensight ascii", [RUN]), tmp_path / "run_1" / "flow.case"
    rewrite(case, "1 p flow", "2 p flow")
    sparse = "time set: 2\nnumber of steps: 3\nfilename numbers: 0 2\n4\ntime values:\n0 0.5\n1\n"
    case.write_text(case.read_text() + sparse)
    data = read(pattern, states="p")
    assert data.times.tolist() == [0, 0.5, 1] and "in 3 of its 5 steps" in data.notes[0]
    np.testing.assert_array_equal(data.run_states(0), RUN.on_cells["p"][::2, :, 0])
    np.testing.assert_array_equal(read(pattern, states="T").run_states(0), T)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("flow.case", r"geo\*\*", "geo** ", "space that VTK misreads.*model"),
        ("flow.case", "tensor symm", "tensor\xa0 symm", "space that VTK misreads.*tensor"),
        ("flow.geo01", "\n", "\r", "ends its lines with CR"),
    ],
)
def test_ensight_text_that_vtk_misreads_is_refused(tmp_path, name, old, new, message):
    pattern = write_sweep(tmp_path, "ensight ascii", [RUN])
    rewrite(tmp_path / "run_1" / name, old, new)
    with pytest.raises(ValueError, match=message):
        read(pattern)


def test_an_exodus_run_that_goes_on_in_another_file_is_noted(tmp_path):
    pattern = write_sweep(tmp_path, "exodus", [RUN])
    shutil.copy(tmp_path / "run_1" / "flow.e", tmp_path / "run_1" / "flow.e-s002")
    assert "goes on in flow.e-s002" in read(pattern).notes[0]


@pytest.mark.parametrize(
    ("names", "groups"),
    [
        ("T disp_y disp_x", {"T": [0], "disp": [2, 1, None]}),
        ("VELX VELY VELZ", {"VEL": [0, 1, 2]}),
        ("s_xx s_xy s_xz s_yy s_yz s_zz", {"s": [0, 3, 5, 1, 4, 2]}),
        ("s_xx s_xy s_yy", {"s_xx": [0], "s_xy": [1], "s_yy": [2]}),
        ("u u_x u_y", {"u": [0], "u_x": [1], "u_y": [2]}),
    ],
)
def test_components_are_joined_by_their_names(names, groups):
    assert grouped(names.split()) == groups


def test_openfoam_takes_uniform_values_and_leaves_out_a_start_with_macros(tmp_path):
    pattern, start = write_sweep(tmp_path, "foam ascii", [RUN]), tmp_path / "run_1" / "0" / "u"
    rewrite(start, r"nonuniform[^;]*", "uniform (1 2 3)")
    np.testing.assert_array_equal(read(pattern, states="u").run_states(0)[0], [1, 2, 3] * 16)
    rewrite(start, r"\(1 2 3\)", "$inflow")
    with pytest.raises(ValueError, match=r"t = 0: .*macro.*time_range="):
        read(pattern)
    assert read(pattern, time_range=(0.1, None)).times.tolist() == [0.25, 0.5, 0.75, 1]


def read_sample(public_data, tmp_path, folder, name):
    path = public_data / "formats" / "meshes" / folder / name
    (tmp_path / "runs.csv").write_text(f"file,rate\n{path},1\n")
    return read(tmp_path), path


@pytest.mark.parametrize(
    ("folder", "name", "fields"),
    [
        ("pvd_vtu_ogs_fracture", "distinct.pvd", ["darcy_velocity", "pressure", "temperature"]),
        ("pvd_vts_wavy", "wavy.pvd", ["z", "points"]),
        ("vtkhdf_warping_spheres", "warping_spheres.vtkhdf", ["SpatioTemporalHarmonics", "points"]),
        ("exodus_mug", "mug.e", ["convected", "diffused"]),
        ("ensight_naca", "naca.bin.case", ["DENS"]),
        ("openfoam_cavity", "case.foam", ["U", "p"]),
    ],
)
def test_public_samples_agree_with_pyvista(public_data, tmp_path, folder, name, fields):
    data, path = read_sample(public_data, tmp_path, folder, name)
    assert list(data.fields) == fields
    reader, is_foam = pyvista.get_reader(path), folder.startswith("openfoam")
    if hasattr(reader, "set_active_time_point"):
        reader.set_active_time_point(len(data.times) - 1)
    else:
        reader.reader.SetStep(len(data.times) - 1)
    mesh = reader.read()
    mesh = mesh[0] if folder.startswith(("openfoam", "exodus")) else mesh
    blocks = [mesh] if isinstance(mesh, pyvista.DataSet) else list(mesh)
    for field, part in data.fields.items():
        own = [x.points if field == "points" else x.get_array(field, "cell") for x in blocks]
        # VTK reads OpenFOAM's values in single precision.
        np.testing.assert_allclose(
            data.run_states(0)[-1, part], np.concatenate(own).ravel(), rtol=1e-6 * is_foam
        )


@pytest.mark.parametrize(
    ("folder", "name", "field", "dataset"),
    [
        ("xdmf_ogs_elder", "elder.xdmf", "Si", "meshes/elder_0_0/Si"),
        (
            "xdmf_ogs_fracture",
            "2D_single_fracture_HT_2D_single_fracture.xdmf",
            "darcy_velocity",
            "meshes/2D_single_fracture/darcy_velocity",
        ),
        ("xdmf_dolfinx", "no_checkpoint.xdmf", "f_5", "VisualisationVector"),
    ],
)
def test_public_xdmf_agrees_with_h5py(public_data, tmp_path, folder, name, field, dataset):
    data, path = read_sample(public_data, tmp_path, folder, name)
    with h5py.File(next(path.parent.glob("*.h5")), "r") as file:
        steps = file[dataset].values() if isinstance(file[dataset], h5py.Group) else file[dataset]
        expected = [np.ravel(step) for step in steps]
    np.testing.assert_array_equal(data.run_states(0)[:, data.fields[field]], expected)
