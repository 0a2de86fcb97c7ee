"""Runs on meshes with a step that is missing, cut short or unlike the others."""

import shutil
import sys

import numpy as np
import pytest
from mesh_writers import mesh_run, write_sweep
from reading_samples import read

from jaxdmd.readers.meshes import sweep

# A file of the third step of five.
STEP_FILES = [
    ("pvd", "flow_10.vtu"),
    ("series", "flow_10.vtu"),
    ("vtu", "flow_10.vtu"),
    ("vtm", "flow_10/flow_10_0.vtu"),
    ("legacy ascii", "flow_10.vtk"),
    ("legacy binary", "flow_10.vtk"),
    ("xdmf binary", "u2.bin"),
    ("ensight ascii", "flow.u02"),
    ("ensight ascii", "flow.geo02"),
    ("ensight binary", "flow.u02"),
    ("ensight binary", "flow.geo02"),
    ("foam ascii", "0.5/u"),
    ("foam gzip", "0.5/u.gz"),
    ("foam decomposed", "processor1/0.5/u"),
]
RUN_FILES = [
    ("pvd", "flow.pvd"),
    ("series", "flow.vtu.series"),
    ("vtkhdf", "flow.vtkhdf"),
    ("xdmf", "flow.xdmf"),
    ("xdmf", "flow.h5"),
    ("exodus", "flow.e"),
    ("ensight ascii", "flow.case"),
    ("foam binary", "constant/polyMesh/faces"),
]


def two_runs(folder, kind):
    return write_sweep(folder, kind, [mesh_run(0, steps=2), mesh_run(1)])


def cuts(path):
    """Leaves the file shorter and shorter."""
    content = path.read_bytes()
    for share in (0.7, 0.3, 0):
        path.write_bytes(content[: int(share * len(content))])
        yield


@pytest.mark.parametrize(("kind", "name"), STEP_FILES)
def test_a_cut_or_missing_step_is_refused_by_its_run_or_dropped(tmp_path, kind, name):
    pattern, path = two_runs(tmp_path, kind), tmp_path / "run_2" / name
    for _ in cuts(path):
        with pytest.raises(ValueError, match=r"run_2.* at t = 0\.5: .*faults='drop'"):
            read(pattern)
    path.unlink()
    with pytest.raises(ValueError, match=r"run_2.*(at t = 0\.5|between 5 and 15).*faults='drop'"):
        read(pattern)
    data = read(pattern, states="T", faults="drop")
    np.testing.assert_array_equal(data.run_times(1), [0, 0.25, 0.75, 1])
    np.testing.assert_array_equal(data.run_states(1), mesh_run(1).on_nodes["T"][[0, 1, 3, 4], :, 0])
    assert "run_2" in data.notes[0]


@pytest.mark.parametrize(("kind", "name"), RUN_FILES)
def test_a_cut_file_of_all_steps_is_refused_by_its_run(tmp_path, kind, name):
    pattern = two_runs(tmp_path, kind)
    for _ in cuts(tmp_path / "run_2" / name):
        with pytest.raises(ValueError, match="run_2"):
            read(pattern)


@pytest.mark.parametrize(
    ("kind", "name"), [("legacy ascii", "flow_10.vtk"), ("ensight ascii", "flow.p02")]
)
def test_a_number_that_lost_its_last_digits_is_not_read(tmp_path, kind, name):
    pattern, path = two_runs(tmp_path, kind), tmp_path / "run_2" / name
    path.write_bytes(path.read_bytes().rstrip()[:-1])
    with pytest.raises(ValueError, match=r"run_2.*cut short"):
        read(pattern)


@pytest.mark.parametrize(
    ("kind", "lost", "message"),
    [
        ("foam ascii", "0.5", r"run_2 lacks the step\(s\) between 0.25 and 0.75"),
        ("foam decomposed", "processor0/0.5", "run_2, at t = 0.5: there is no folder"),
        ("foam decomposed", "processor1", "run_2 do not make up its mesh"),
        ("foam ascii", "constant", "run_2"),
    ],
)
def test_a_case_that_lost_a_folder_is_refused(tmp_path, kind, lost, message):
    pattern = two_runs(tmp_path, kind)
    shutil.rmtree(tmp_path / "run_2" / lost)
    with pytest.raises(ValueError, match=message):
        read(pattern)


def test_a_run_that_stopped_early_or_wrote_nothing_is_noted(tmp_path):
    runs = [mesh_run(seed, steps=steps) for seed, steps in enumerate([3, 3, 2, 3])]
    pattern = write_sweep(tmp_path, "pvd", runs)
    (tmp_path / "run_4" / "flow.pvd").unlink()
    (tmp_path / "run_plots").mkdir()
    nothing, early = read(pattern).notes
    assert nothing.endswith("run_4'.") and "run_plots" not in nothing
    assert "run_3" in early and "lacks 1 of the 3 steps" in early and "t = 0.5" in early


def test_a_diverged_step_is_refused_by_its_array(tmp_path):
    run = mesh_run()
    run.on_cells["p"][4, 1] = np.nan
    with pytest.raises(ValueError, match=r"run_1, step 4: 'p', entry 1, has no value"):
        read(write_sweep(tmp_path, "foam ascii", [run]))


def test_a_star_that_stands_for_two_whole_runs_is_refused(tmp_path):
    write_sweep(tmp_path, "exodus", [mesh_run()])
    shutil.copy(tmp_path / "run_1" / "flow.e", tmp_path / "run_1" / "other.e")
    (tmp_path / "runs.csv").write_text("file,rate\nrun_1/*.e,1\n")
    with pytest.raises(ValueError, match=r"flow\.e.*other\.e.*Name one file"):
        read(tmp_path)


def test_cells_that_are_numbered_otherwise_are_refused(tmp_path):
    pattern, mesh = two_runs(tmp_path, "pvd"), mesh_run(1).dataset(2)
    cells = {12: mesh.cells_dict[12][::-1]}
    other = type(mesh)(cells, mesh.points)
    other.copy_attributes(mesh)
    other.save(tmp_path / "run_2" / "flow_10.vtu")
    with pytest.raises(ValueError, match=r"run_2.* at t = 0\.5.*numbered otherwise"):
        read(pattern)


def test_a_change_between_the_sampled_steps_is_never_lost(tmp_path, monkeypatch):
    run = mesh_run(steps=9)
    run.on_cells["material"][1] += 1
    pattern = write_sweep(tmp_path, "vtkhdf", [run])
    assert "material" in read(pattern).fields
    monkeypatch.setattr(sweep, "LARGE", 0)
    with pytest.raises(ValueError, match=r"run_1.* at t = 0\.25: 'material' changes.*states="):
        read(pattern).run_states(0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "V"}, "has no array 'V'.*'T', 'u'"),
        ({"time_step": 0.1}, "time_step= does not apply"),
        ({"delimiter": ","}, "delimiter= does not apply to a mesh"),
        ({"time_range": (0.2, 0.3)}, "run_1.* has 1 snapshot"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        read(two_runs(tmp_path, "pvd"), **options)


def test_one_run_alone_is_told_how_to_become_a_sweep(tmp_path):
    two_runs(tmp_path, "pvd")
    with pytest.raises(ValueError, match=r"run_\{rate\}/flow\.pvd"):
        read(tmp_path / "run_1" / "flow.pvd")


@pytest.mark.parametrize(
    "kind", ["pvd", "vtu", "vtkhdf", "xdmf", "exodus", "ensight ascii", "foam ascii"]
)
def test_without_pyvista_a_mesh_gets_the_line_that_installs_it(tmp_path, monkeypatch, kind):
    pattern = write_sweep(tmp_path, kind, [mesh_run(steps=2)])
    for name in [name for name in sys.modules if name.startswith(("pyvista", "vtkmodules"))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=r"pip install .*\[mesh\]"):
        read(pattern)
