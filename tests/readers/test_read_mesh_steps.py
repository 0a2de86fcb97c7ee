"""Runs on meshes whose steps do not all hold the same arrays."""

import shutil

import numpy as np
import pytest
from mesh_writers import collection, foam_file, foam_list, mesh_run, write_sweep
from numpy.testing import assert_array_equal
from reading_samples import read

RUN = mesh_run()
T, P = RUN.on_nodes["T"][..., 0], RUN.on_cells["p"][..., 0]


def function(step, *names, reverse=False):
    """As FEniCSx writes it, with numbers of its own. Another space orders the nodes otherwise."""
    mesh, order = RUN.dataset(step), np.arange(16)[:: -1 if reverse else 1]
    for name in set(mesh.array_names) - set(names):
        (mesh.point_data if name in mesh.point_data else mesh.cell_data).remove(name)
    mesh.points = mesh.points[order]
    mesh.point_data["vtkOriginalPointIds"] = order
    mesh.point_data["vtkGhostType"] = np.zeros(16, np.uint8)
    mesh.cell_data["vtkOriginalCellIds"] = np.arange(3)
    mesh.cell_data["vtkGhostType"] = np.zeros(3, np.uint8)
    return mesh


def functions(folder, entries_at):
    entries = [(time, x) for step, time in enumerate(RUN.times) for x in entries_at(step)]
    return collection(folder, entries)


@pytest.mark.parametrize("time", [0, -1])
@pytest.mark.parametrize("states", [None, "T"])
def test_the_bare_mesh_before_the_solution_is_passed_over(tmp_path, time, states):
    solution = [(t, function(step, "T")) for step, t in enumerate(RUN.times)]
    pattern = collection(tmp_path, [(time, function(0, reverse=True)), *solution])
    data = read(pattern, states=states)
    assert list(data.fields) == ["T"] and len(data.notes) == (time != 0)
    assert_array_equal(data.times, RUN.times)
    assert_array_equal(data.run_states(0), T)
    assert_array_equal(data.mesh.points, RUN.nodes[0])


def test_the_entries_of_each_function_make_one_step(tmp_path):
    pattern = functions(
        tmp_path, lambda k: [function(k, reverse=True), function(k, "T"), function(k, "p")]
    )
    data = read(pattern)
    assert (list(data.fields), data.notes) == (["T", "p"], ())
    assert_array_equal(data.run_states(0), np.hstack([T, P]))
    assert "vtkGhostType" in data.mesh.point_data and "vtkGhostType" in data.mesh.cell_data


def test_a_restart_replaces_the_entries_of_each_function(tmp_path):
    steps = zip([*RUN.times, 1.0], [0, 1, 2, 3, 4, 0], strict=True)
    data = read(collection(tmp_path, [(t, function(k, x)) for t, k in steps for x in "Tp"]))
    assert_array_equal(data.run_states(0), np.hstack([T, P])[[0, 1, 2, 3, 0]])
    assert "restart" in data.notes[0]


def test_functions_of_two_spaces_are_refused_until_one_is_chosen(tmp_path):
    pattern = functions(tmp_path, lambda k: [function(k, "u", reverse=True), function(k, "T")])
    for states in (None, ["u", "T"]):
        with pytest.raises(ValueError, match=r"'u' and 'T' on different meshes.*states="):
            read(pattern, states=states)
    data = read(pattern, states="T")
    assert_array_equal(data.run_states(0), T)
    assert_array_equal(data.mesh.points, RUN.nodes[0])


def test_two_functions_of_one_name_are_refused(tmp_path):
    pattern = functions(tmp_path, lambda k: [function(k, "T"), function(4 - k, "T")])
    with pytest.raises(ValueError, match=r"twice at each time.*name of its own"):
        read(pattern)


def test_a_function_that_is_written_less_often_sets_the_times(tmp_path):
    pattern = functions(tmp_path, lambda k: [function(k, x) for x in "Tp"[: 2 - k % 2]])
    assert_array_equal(read(pattern).run_states(0), np.hstack([T, P])[::2])
    assert_array_equal(read(pattern, states="T").run_states(0), T)


def test_a_broken_entry_of_one_function_is_refused_or_dropped(tmp_path):
    pattern = functions(tmp_path, lambda k: [function(k, "T"), function(k, "p")])
    (tmp_path / "entry_4.vtu").unlink()
    with pytest.raises(ValueError, match=r"t = 0\.5: there is no file"):
        read(pattern)
    assert_array_equal(read(pattern, faults="drop").run_states(0), np.hstack([T, P])[[0, 1, 3, 4]])


def write_between(case, name, times):
    """As a function object does."""
    for time in times:
        (case / f"{time:g}").mkdir(exist_ok=True)
        if not (case / f"{time:g}" / name).exists():
            shutil.copy(case / "0" / "p", case / f"{time:g}" / name)


@pytest.mark.parametrize("states", [None, ["T", "p"]])
@pytest.mark.parametrize("name", ["vorticity", "p"])
@pytest.mark.parametrize(
    "times",
    [np.arange(1, 9) / 8, np.arange(1, 11) / 10, [0.125]],
    ids=["twice as often", "on its own beat", "for a while"],
)
def test_what_a_function_object_writes_between_the_steps_is_left_out(tmp_path, times, name, states):
    pattern = write_sweep(tmp_path, "foam ascii", [RUN])
    write_between(tmp_path / "run_1", name, times)
    data = read(pattern, states=states)
    assert_array_equal(data.times, RUN.times)
    assert_array_equal(data.run_states(0)[:, data.fields["T"]], T)
    assert_array_equal(data.run_states(0)[:, data.fields["p"]], P)
    assert "vorticity" not in data.fields and "in 5 of its" in data.notes[0]


def test_a_function_object_hides_neither_the_solution_nor_a_lost_step(tmp_path):
    pattern = write_sweep(tmp_path, "foam ascii", [RUN])
    write_between(tmp_path / "run_1", "vorticity", np.arange(1, 9) / 8)
    late = read(pattern, time_range=(0.1, None))
    assert_array_equal(late.run_states(0)[:, late.fields["T"]], T[1:])
    assert_array_equal(read(pattern, states="vorticity").times, np.arange(1, 9) / 8)
    (tmp_path / "run_1" / "0.5" / "T").unlink()
    with pytest.raises(ValueError, match=r"lacks the step\(s\) between 0.25 and 0.75"):
        read(pattern)


@pytest.mark.parametrize("sign", ["U", "uniform/time"])
@pytest.mark.parametrize(
    ("options", "steps", "origin"),
    [
        ({}, [1, 2, 3, 4], 0),
        ({"states": ["t"]}, [1, 2, 3, 4], 0),
        ({"states": [1]}, [1, 2, 3, 4], 0),
        ({"time_range": (0.7, None)}, [3, 4], 0),
        ({"time_range": (0.6, 1)}, [3, 4], 0),
        ({"time_origin": "start"}, [1, 2, 3, 4], 0.25),
        ({"time_origin": "start", "time_range": (0.25, 0.5), "states": "T"}, [2, 3], 0.25),
    ],
)
def test_a_run_that_starts_with_a_function_object(tmp_path, sign, options, steps, origin):
    pattern, case = write_sweep(tmp_path, "foam ascii", [RUN]), tmp_path / "run_1"
    for time in RUN.times:
        (case / f"{time:g}" / sign).parent.mkdir(exist_ok=True)
        foam_file(case / f"{time:g}" / sign, "dictionary", b"")
    write_between(case, "Co", np.arange(1, 9) / 8)
    shutil.rmtree(case / "0")
    data = read(pattern, **options)
    assert_array_equal(data.times, RUN.times[steps] - origin)
    assert_array_equal(data.run_states(0)[:, data.fields["T"]], T[steps])


def test_the_start_is_the_first_step_that_holds_the_states(tmp_path):
    pattern = write_sweep(tmp_path, "foam ascii", [RUN])
    write_between(tmp_path / "run_1", "Co", np.arange(1, 9) / 8)
    data = read(pattern, states="co", time_origin="start", time_range=(None, 0.5))
    assert_array_equal(data.times, np.arange(5) / 8)


@pytest.mark.parametrize("kind", ["foam ascii", "foam decomposed"])
@pytest.mark.parametrize("name", ["cellMap", "cellLevel", "sets/refined"])
def test_what_refinemesh_leaves_in_a_time_folder_moves_no_node(tmp_path, kind, name):
    run = mesh_run()
    run.nodes[2:] *= 2
    pattern = write_sweep(tmp_path, kind, [run])
    for folder in [*tmp_path.rglob("0"), *tmp_path.rglob("0.75")]:
        foam_file(folder / "polyMesh" / name, "labelList", foam_list([0, 0, 1]))
    assert_array_equal(read(pattern, states="points").run_states(0), run.nodes.reshape(5, -1))
    for file in tmp_path.rglob("0.5/polyMesh/points"):
        file.unlink()
    with pytest.raises(ValueError, match=r"t = 0\.5: there is no file .*points"):
        read(pattern)
