"""What holds for every mesh format."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_writers import WRITERS, mesh_run, write_sweep
from reading_samples import read

import jaxdmd
from jaxdmd.cli import main
from jaxdmd.readers.meshes import sweep

FAMILIES = ["pvd", "vtu", "vtkhdf", "xdmf", "exodus", "ensight binary", "foam decomposed"]


def assert_fields(data, runs, names):
    assert sorted(data.fields) == sorted(names)
    for index, run in enumerate(runs):
        np.testing.assert_array_equal(data.run_times(index), run.times)
        arrays, states = run.on_nodes | run.on_cells | {"points": run.nodes}, data.run_states(index)
        for name, part in data.fields.items():
            np.testing.assert_array_equal(states[:, part], arrays[name].reshape(len(states), -1))


@pytest.mark.parametrize("kind", WRITERS)
def test_arrays_that_change_become_fields_and_the_others_stay_on_the_mesh(tmp_path, kind):
    runs = [mesh_run(0), mesh_run(1, steps=4)]
    data = read(write_sweep(tmp_path, kind, runs))
    assert_fields(data, runs, ["T", "u", "p", "stress"])
    assert (data.params.tolist(), data.param_names, data.notes) == ([[1], [2]], ("rate",), ())
    mesh = data.mesh
    np.testing.assert_array_equal(mesh.points, runs[0].nodes[0])
    np.testing.assert_array_equal(np.sort(mesh.cells_dict[12]), runs[0].cells)
    for name, on_cells, values in runs[0].arrays:
        found = (mesh.cell_data if on_cells else mesh.point_data)[name]
        np.testing.assert_array_equal(found, values[0].squeeze())


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_sweep_over_shapes_has_its_nodes_as_a_field(tmp_path, kind):
    runs = [mesh_run(0, steps=3), mesh_run(1, steps=3)]
    runs[1].nodes *= [1.5, 1, 1]
    data = read(write_sweep(tmp_path, kind, runs), states=["p", "u"])
    assert list(data.fields) == ["p", "u", "points"]
    assert_fields(data, runs, data.fields)


@pytest.mark.parametrize("kind", [kind for kind in FAMILIES if kind != "exodus"])
def test_nodes_that_move_are_a_field(tmp_path, kind):
    run = mesh_run()
    run.nodes[2:] *= 1.25
    run.nodes[4] += 0.5
    assert_fields(read(write_sweep(tmp_path, kind, [run]), states="T"), [run], ["T", "points"])


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_run_on_other_cells_is_refused_by_name(tmp_path, kind):
    pattern = write_sweep(tmp_path, kind, [mesh_run(steps=2), mesh_run(cubes=4, steps=2)])
    with pytest.raises(ValueError, match=r"run_2.*4 cells on 20 nodes.*run_1.*3 cells on 16"):
        read(pattern)


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_large_sweep_stays_on_disk_and_gives_any_block(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(sweep, "LARGE", 0)
    run = mesh_run()
    data = read(write_sweep(tmp_path, kind, [run]), states="u", time_range=(0.25, None))
    assert not isinstance(data.states[0], np.ndarray)
    block = data.run_states(0, slice(1, 3), slice(3, 6))
    np.testing.assert_array_equal(block, run.on_nodes["u"][2:4, 1])


@settings(max_examples=15)
@given(
    kind=st.sampled_from(list(WRITERS)),
    cubes=st.integers(2, 9),
    steps=st.integers(2, 4),
    start=st.integers(-3, 300),
    names=st.lists(st.sampled_from(["T", "u", "p", "stress", "material"]), min_size=1, unique=True),
)
def test_round_trip(tmp_path_factory, kind, cubes, steps, start, names):
    run = mesh_run(cubes, cubes, steps)
    run.times += start
    data = read(write_sweep(tmp_path_factory.mktemp("sweep"), kind, [run]), states=names)
    assert list(data.fields) == names
    assert_fields(data, [run], names)
    assert all((name in data.mesh.cell_data) == (name in run.on_cells) for name in names)


def test_runs_csv_lists_runs_of_any_format(tmp_path):
    runs, lines = [mesh_run(seed, steps=3) for seed in range(3)], ["file,rate,load"]
    for rate, (kind, run) in enumerate(zip(["pvd", "vtu", "xdmf"], runs, strict=True)):
        (tmp_path / kind).mkdir()
        lines.append(f"{kind}/{WRITERS[kind](tmp_path / kind, run)},{rate},7")
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    data = read(tmp_path)
    assert data.params.tolist() == [[0, 7], [1, 7], [2, 7]]
    assert_fields(data, runs, ["T", "u", "p", "stress"])


def test_the_command_fits_cases_that_stay_on_disk(tmp_path, monkeypatch):
    def decaying(rate):
        run = mesh_run(steps=12)
        run.on_cells["p"] = rate * run.on_cells["p"][0] * np.exp(-run.times)[:, None, None]
        return run

    monkeypatch.setattr(sweep, "LARGE", 0)
    write_sweep(tmp_path, "foam binary", map(decaying, [1, 2, 3]))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text("file,rate\nrun_1,1\nrun_2/case.foam,2\nrun_3,3\n")
    command = "fit . --states p --time-range 0.25 inf --clock physical -o m.h5"
    assert main(command.split()) == 0
    mesh = jaxdmd.load("m.h5").to_pyvista(2.5, 1.0)
    np.testing.assert_allclose(mesh["p"], decaying(2.5).on_cells["p"][4, :, 0], rtol=0.01)
    assert mesh["material"].tolist() == [0, 1, 2]
