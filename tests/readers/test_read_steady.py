"""Runs without a time, from arrays, tables and meshes."""

import re
from unittest import mock

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from mesh_writers import mesh_run, write_sweep
from reading_samples import PARAMS, read, save_v73, write_runs

import jaxdmd
from jaxdmd.readers import steady
from jaxdmd.readers.arrays import runs as array_files

VALUES = np.round(np.random.default_rng(0).uniform(1, 9, (3, 4)), 3)
X, Y = np.array([0.0, 1, 0, 1]), np.array([0.0, 0, 2, 2])
DOE = (
    "run,angle (deg),speed,lift (N),delay (s),note\n1,0,10,1.5,3,a\n2,5,10,2.5,2,b\n3,5,20,4,7,c\n"
)


def assert_steady(data, states=VALUES, params=PARAMS):
    assert data.steady
    np.testing.assert_array_equal(data.params, np.reshape(params, (len(states), -1)))
    np.testing.assert_array_equal(data.states, states)


def table(header, *columns):
    rows = np.column_stack(columns).tolist()
    return header + "".join(",".join(map(str, row)) + "\n" for row in rows)


def written(folder, text, name="doe.csv"):
    (folder / name).write_text(text)
    return folder / name


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.h5": save_hdf5,
    "a.mat": scipy.io.savemat,
    "b.mat": save_v73,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("states", [VALUES, VALUES.T])
def test_arrays_without_times(tmp_path, name, states):
    SAVERS[name](tmp_path / name, {"params": PARAMS, "states": states, "x": X})
    with pytest.warns(jaxdmd.DataWarning, match="taken as steady.*time_step="):
        assert_steady(jaxdmd.read(tmp_path / name))
    assert read(tmp_path / name, steady=True).notes == ()
    assert not read(tmp_path / name, time_step=1).steady


def test_named_arrays_are_fields(tmp_path):
    grid = VALUES.reshape(3, 2, 2)
    np.savez(tmp_path / "a.npz", k=PARAMS, h=-PARAMS, T=grid, lift=2 * PARAMS)
    data = read(tmp_path / "a.npz", params=["k", "h"], states=["T", "lift"], steady=True)
    assert_steady(data, np.c_[VALUES, 2 * PARAMS], np.c_[PARAMS, -PARAMS])
    assert data.fields == {"T": slice(0, 4), "lift": slice(4, 5)}
    assert data.param_names == ("k", "h")


@pytest.mark.parametrize(
    "variables", [{"states": VALUES, "tout": np.arange(4)}, {"states": VALUES.reshape(3, 2, 2)}]
)
def test_arrays_that_may_have_a_time_need_the_option(tmp_path, variables):
    np.savez(tmp_path / "a.npz", params=PARAMS, **variables)
    with pytest.raises(ValueError, match="times=.*steady=True"):
        read(tmp_path / "a.npz")
    assert_steady(read(tmp_path / "a.npz", steady=True))


def test_a_square_array_needs_its_axes(tmp_path):
    np.savez(tmp_path / "a.npz", params=PARAMS, states=VALUES[:, :3])
    with pytest.raises(ValueError, match="which axis counts the runs"):
        read(tmp_path / "a.npz", steady=True)
    assert_steady(read(tmp_path / "a.npz", steady=True, axes="run,channel"), VALUES[:, :3])
    assert_steady(read(tmp_path / "a.npz", steady=True, axes="channel,run"), VALUES[:, :3].T)


@pytest.mark.parametrize(("name", "states"), [("a.h5", VALUES), ("b.mat", VALUES.T)])
def test_large_arrays_stay_on_disk(tmp_path, monkeypatch, name, states):
    monkeypatch.setattr(array_files, "LARGE", 0)
    SAVERS[name](tmp_path / name, {"params": PARAMS, "states": states})
    data = read(tmp_path / name, keep=[1, 2])
    assert not isinstance(data.states[0], np.ndarray)
    np.testing.assert_array_equal(data.run_states(1, channels=slice(1, 3)), VALUES[2:, 1:3])


def test_npy_files(tmp_path):
    for rate, values in zip(PARAMS, VALUES, strict=True):
        np.save(tmp_path / f"u_{rate}.npy", values)
    assert_steady(read(tmp_path / "u_{rate}.npy"))
    np.save(tmp_path / "all.npy", VALUES)
    np.save(tmp_path / "params.npy", PARAMS)
    assert_steady(read(tmp_path / "all.npy"))
    # Times of the wrong length are a fault, and no sign of steady runs.
    np.save(tmp_path / "times.npy", np.arange(7.0))
    for name in ("u_{rate}.npy", "all.npy"):
        with pytest.raises(ValueError, match="7 times"):
            read(tmp_path / name)


def test_xarray_and_netcdf(tmp_path):
    arrays = {"T": (("run", "x"), VALUES), "lift": ("run", 2 * PARAMS)}
    dataset = xarray.Dataset(arrays, {"k": ("run", PARAMS), "x": np.arange(4.0)})
    expected = np.c_[VALUES, 2 * PARAMS]
    assert_steady(read(dataset), expected)
    assert_steady(read(dataset.reset_coords("k"), params="k"), expected)
    with pytest.raises(ValueError, match="params="):
        read(dataset.reset_coords("k").rename(x="s"), steady=True)
    with pytest.raises(ValueError, match="steady=True"):
        read(dataset.rename(x="year"))
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert_steady(read(tmp_path / "a.nc", params="k", states=["T", "lift"]), expected)


@pytest.mark.parametrize("steady", [False, True])
def test_a_row_a_run(tmp_path, steady):
    data = read(written(tmp_path, DOE), params=["angle", "speed"], steady=steady)
    assert_steady(data, [[1.5, 3], [2.5, 2], [4, 7]], [[0, 10], [5, 10], [5, 20]])
    assert data.fields == {"lift": slice(0, 1), "delay": slice(1, 2)}
    assert data.param_names == ("angle", "speed")


def test_a_row_a_run_in_a_workbook(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [["k", "a", "b"], *np.c_[PARAMS, VALUES[:, :2]].tolist()]:
        book.active.append(row)
    book.save(tmp_path / "doe.xlsx")
    assert_steady(read(tmp_path / "doe.xlsx", params="k"), VALUES[:, :2])


def test_a_result_called_time_needs_the_option(tmp_path):
    path = written(tmp_path, table("k,time,peak\n", PARAMS, VALUES[:, :2]))
    with pytest.raises(ValueError, match="steady=True"):
        read(path, params="k")
    with pytest.raises(ValueError, match="Name the parameters with params="):
        read(path, steady=True)
    assert_steady(read(path, params="k", steady=True), VALUES[:, :2])


def test_repeated_and_failed_rows(tmp_path):
    options = {"params": ["angle", "speed"], "states": "lift"}
    path = written(tmp_path, DOE + "4,5,10,3.5,2,d\n")
    with pytest.raises(ValueError, match="line 3 and .*line 5 both have angle = 5, speed = 10"):
        read(path, **options)
    assert read(path, repeats="mean", **options).states.tolist() == [[1.5], [3], [4]]
    for failed in ("", "NaN", "9.9e37", "-9999", "1e20"):
        path = written(tmp_path, DOE + f"4,9,10,{failed},2,d\n")
        with pytest.raises(ValueError, match="line 5: 'lift .N.'"):
            read(path, **options)
        assert read(path, faults="drop", **options).states.tolist() == [[1.5], [2.5], [4]]


def test_a_broken_parameter_is_named(tmp_path):
    with pytest.raises(ValueError, match="line 5: '' in 'speed' is no parameter value"):
        read(written(tmp_path, DOE + "4,9,,1,2,d\n"), params=["angle", "speed"])


def test_a_field_in_space_a_file(tmp_path):
    pattern = write_runs(tmp_path, lambda k: table("y,x,T (K),p\n", Y, X, VALUES[k], -VALUES[k]))
    data = read(pattern)
    assert_steady(data, np.c_[VALUES, -VALUES])
    assert data.fields == {"T": slice(0, 4), "p": slice(4, 8)}
    np.testing.assert_array_equal(data.points, np.c_[X, Y])
    written(tmp_path, table("Y,X,T (K),p\n", Y, 1 - X, VALUES[0], VALUES[0]), "run_2.csv")
    with pytest.raises(ValueError, match="differ in the coordinate 'x'"):
        read(pattern, steady=True)


@pytest.mark.parametrize("header", ["x,T\n", "angle,T\n", ""])
def test_a_rising_first_column_is_the_time_unless_told(tmp_path, header):
    pattern = write_runs(tmp_path, lambda k: table(header, np.arange(4) / 2, VALUES[k]))
    timed = read(pattern)
    assert timed.times.tolist() == [0, 0.5, 1, 1.5]
    assert ("steady=True" in timed.notes[0]) == header.startswith("x")
    assert_steady(read(pattern, steady=True))


def test_all_fields_in_one_long_table(tmp_path):
    columns = np.repeat(PARAMS, 4), np.tile(X, 3), np.tile(Y, 3), VALUES.ravel()
    data = read(written(tmp_path, table("k,x,y,T\n", *columns)), params="k", steady=True)
    assert_steady(data)
    np.testing.assert_array_equal(data.points, np.c_[X, Y])


def test_the_last_iteration_of_a_log(tmp_path):
    pattern = write_runs(tmp_path, lambda k: table("Iteration,drag\n", np.arange(1, 5), VALUES[k]))
    assert not read(pattern).steady
    data = read(pattern, steady=True)
    assert_steady(data, VALUES[:, 3:])
    assert "The last 'Iteration' of each run" in data.notes[0]


def test_a_path_in_time_is_no_field_in_space(tmp_path):
    pattern = write_runs(tmp_path, lambda k: table("x,y,v\n", -VALUES[k], Y, VALUES[k]))
    with pytest.raises(ValueError, match="time_step="):
        read(pattern)
    write_runs(tmp_path, lambda k: table("x,t,T\n", np.arange(4), VALUES[k], VALUES[k]))
    with pytest.raises(ValueError, match="whether 't' counts time or is a result"):
        read(pattern, steady=True)
    assert_steady(read(pattern, steady=True, states="t"))


def test_comsol_stationary_exports(tmp_path):
    head = "% Model,m.mph\n% Dimension,2\n% Nodes,4\n% x,y,"
    labels = ",".join(f"T (K) @ k={k}" for k in PARAMS)
    sweep = read(written(tmp_path, table(f"{head}{labels}\n", X, Y, VALUES.T)))
    each = read(write_runs(tmp_path, lambda k: table(f"{head}T (K)\n", X, Y, VALUES[k])))
    for data in (sweep, each):
        assert_steady(data)
        assert data.fields == {"T": slice(0, 4)}
        np.testing.assert_array_equal(data.points, np.c_[X, Y])


def assert_last_steps(data, runs):
    assert data.steady and data.params.ravel().tolist() == list(range(1, len(runs) + 1))
    assert "material" not in data.fields and data.mesh.n_cells == 3
    for states, run in zip(data.states, runs, strict=True):
        np.testing.assert_array_equal(states[data.fields["u"]], run.on_nodes["u"][-1].ravel())
        np.testing.assert_array_equal(states[data.fields["p"]], run.on_cells["p"][-1].ravel())


KINDS = ["pvd", "vtu", "legacy ascii", "vtkhdf", "xdmf", "exodus", "ensight ascii", "foam ascii"]


@pytest.mark.parametrize("kind", KINDS)
def test_one_step_a_run_is_steady(tmp_path, kind):
    runs = [mesh_run(seed, steps=1) for seed in range(2)]
    assert_last_steps(read(write_sweep(tmp_path, kind, runs)), runs)


@pytest.mark.parametrize("kind", [*KINDS, "foam decomposed"])
def test_the_last_iteration_of_a_solver(tmp_path, kind):
    runs = [mesh_run(0, steps=2), mesh_run(1, steps=3)]
    data = read(write_sweep(tmp_path, kind, runs), steady=True)
    assert_last_steps(data, runs)
    assert "at t = 0.25 to 0.5" in data.notes[0] or kind in ("vtu", "legacy ascii")


@pytest.mark.parametrize(
    ("kind", "edits"),
    [
        ("xdmf", {"<Time [^>]*>|<Grid GridType[^>]*>|</Grid>(?=</Domain>)": ""}),
        ("ensight ascii", {r"(?s)TIME\n.*": "", ": 1 ": ": ", r"\*\*": "00"}),
    ],
)
def test_formats_that_leave_the_time_out(tmp_path, kind, edits):
    runs = [mesh_run(seed, steps=1) for seed in range(2)]
    pattern = write_sweep(tmp_path, kind, runs)
    for path in tmp_path.glob(f"*/{pattern.name}"):
        for old, new in edits.items():
            path.write_text(re.sub(old, new, path.read_text()))
    assert_last_steps(read(pattern), runs)


@pytest.mark.parametrize("kind", ["vtu", "foam ascii"])
def test_a_run_that_never_started(tmp_path, kind):
    runs = [mesh_run(0, steps=2), mesh_run(1, steps=2), mesh_run(2, steps=1)]
    pattern = write_sweep(tmp_path, kind, runs)
    with pytest.raises(ValueError, match="run_3.*(one snapshot|1 step)"):
        read(pattern)
    with pytest.raises(ValueError, match="run_3.* its solver has not run"):
        read(pattern, steady=True)
    assert_last_steps(read(pattern, steady=True, faults="drop"), runs[:2])


def test_a_mesh_file_a_run_by_an_index(tmp_path):
    runs = [mesh_run(seed, steps=1) for seed in range(3)]
    for name, run in zip("abc", runs, strict=True):
        run.dataset(0).save(tmp_path / f"{name}.vtu")
    written(tmp_path, "file,k\na.vtu,1\nb.vtu,2\nc.vtu,3\n", "runs.csv")
    assert_last_steps(read(tmp_path), runs)
    (tmp_path / "c.vtu").write_bytes((tmp_path / "c.vtu").read_bytes()[:-300])
    with pytest.raises(ValueError, match=r"c\.vtu is cut short"):
        read(tmp_path, steady=True)
    assert_last_steps(read(tmp_path, steady=True, faults="drop"), runs[:2])


@pytest.mark.parametrize(
    "option",
    [{"times": "t"}, {"time_step": 1}, {"time_range": (0, 1)}, {"controls": "u"}, {"axes": "time"}],
)
def test_options_of_time_are_refused(tmp_path, option):
    with pytest.raises(ValueError, match="(?i)steady runs"):
        read(written(tmp_path, DOE), params="angle", steady=True, **option)


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("cells", ["failed,failed", "FAILED,", "7,Not converged"])
def test_a_result_that_reads_failed(tmp_path, cells, row, steady):
    rows = ["1,2,3\n", "2,5,4\n", "4,7,9\n"]
    rows.insert(row, f"9,{cells}\n")
    path = written(tmp_path, "k,lift,drag\n" + "".join(rows))
    with pytest.raises(ValueError, match=f"line {row + 2}: .* has no value.*faults='drop'"):
        read(path, params="k", steady=steady)
    data = read(path, params="k", steady=steady, faults="drop")
    assert_steady(data, [[2, 3], [5, 4], [7, 9]], [1, 2, 4])


def test_a_status_that_reads_failed_is_noted(tmp_path):
    data = read(written(tmp_path, "k,lift,status\n1,2,ok\n2,0,failed\n4,7,ok\n"), params="k")
    assert_steady(data, [[2], [0], [7]], [1, 2, 4])
    assert "'status' reads 'failed' in 1 row(s), first in line 3" in data.notes[0]


def test_the_number_of_a_design_point_is_a_label(tmp_path):
    path = written(tmp_path, table("Design Point,k,a\n", [0, 3, 4], PARAMS, VALUES[:, 0]))
    data = read(path, params="k")
    assert_steady(data, VALUES[:, :1])
    assert data.notes == ("Left out as labels: 'Design Point'.",)
    assert_steady(read(path, params="k", states="Design Point"), [[0], [3], [4]])
    columns = np.repeat([0, 3, 4], 4), np.repeat(PARAMS, 4), np.tile(range(4), 3), VALUES.ravel()
    path = written(tmp_path, table("Design Point,k,x,T\n", *columns))
    assert_steady(read(path, params="k", steady=True))
    write_runs(tmp_path, lambda k: table("x,T\n", np.arange(4), VALUES[k]))
    rows = "".join(f"{number},run_{k:g}.csv,{k}\n" for number, k in enumerate(PARAMS))
    written(tmp_path, "Design Point,file,k\n" + rows, "runs.csv")
    assert_steady(read(tmp_path, steady=True))


def test_a_result_called_r(tmp_path):
    path = written(tmp_path, "k,R (ohm),Q\n1,2,3\n1,4,5\n2,6,7\n2,8,9\n")
    data = read(path, params="k", steady=True, repeats="mean")
    assert_steady(data, [[3, 4], [7, 8]], [1, 2])
    pattern = write_runs(tmp_path, lambda k: table("x,y,R,T\n", X, Y, VALUES[k], -VALUES[k]))
    for states in (None, ["R", "T"]):
        data = read(pattern, states=states, steady=True)
        assert_steady(data, np.c_[VALUES, -VALUES])
        np.testing.assert_array_equal(data.points, np.c_[X, Y])


@pytest.mark.parametrize(
    ("axis", "room", "parses"), [("x", 1, 3), ("R", 1, 5), ("R", steady._KEPT_CELLS, 3)]
)
def test_a_table_is_parsed_once_if_there_is_room(tmp_path, monkeypatch, axis, room, parses):
    monkeypatch.setattr(steady, "_KEPT_CELLS", room)
    monkeypatch.setattr(steady, "table_of", parser := mock.Mock(wraps=steady.table_of))
    pattern = write_runs(tmp_path, lambda k: table(f"{axis},T\n", X + Y, VALUES[k]))
    assert_steady(read(pattern, steady=True))
    assert parser.call_count == parses


def test_an_r_that_all_runs_share_is_a_radius(tmp_path):
    data = read(write_runs(tmp_path, lambda k: table("R,T\n", X + Y, VALUES[k])), steady=True)
    assert_steady(data)
    np.testing.assert_array_equal(data.points.ravel(), X + Y)
