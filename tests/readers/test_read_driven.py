"""Runs under control signals, and runs that differ in their start."""

import numpy as np
import pytest
import pyvista
import scipy.io
import xarray
from reading_samples import PARAMS, STATES, TIMES, assert_runs, read, rows, write_runs

CONTROLS = np.round(np.random.default_rng(1).uniform(-4, 4, (3, 5, 2)), 4)
NONE = np.empty((3, 0))
COLUMNS = ("t", "a (A)", "x", "b", "y")


def table(run, /, columns=COLUMNS, header=True, **others):
    (x, y), (a, b) = STATES[run].T, CONTROLS[run].T
    values = {"t": TIMES, "x": x, "y": y, "a (A)": a, "a (mA)": a, "b": b} | others
    body = zip(*(np.broadcast_to(values[name], 5) for name in columns), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [columns] * header + list(body))


def assert_driven(data, params=NONE, runs=slice(None), times=TIMES):
    assert_runs(data, params[runs], times, STATES[runs])
    np.testing.assert_array_equal(data.controls, CONTROLS[runs])


@pytest.fixture
def one(tmp_path):
    def written(text, controls=("a", "b"), **options):
        (tmp_path / "one.csv").write_text(text)
        return read(tmp_path / "one.csv", controls=controls, **options)

    return written


@pytest.mark.parametrize("controls", [["a", "B"], [1, 3], ["1", "b"]])
def test_one_table_is_one_run(one, controls):
    data = one(table(0), controls)
    assert_driven(data, runs=slice(1))
    assert (data.channel_names, data.control_names) == (("x", "y"), ("a (A)", "b"))
    assert data.param_names is None and not data.notes


def test_files_are_matched_by_name_with_or_without_a_parameter(tmp_path):
    pattern = write_runs(tmp_path, lambda run: table(run, COLUMNS[:: -1 if run else 1]))
    assert_driven(read(pattern, controls=["a", "b"]), PARAMS)
    assert_driven(read(pattern, controls=["a", "b"], params=[]))
    assert_driven(read(tmp_path / "run_*.csv", controls=["a", "b"]))
    with pytest.raises(FileNotFoundError, match="controls= or vary_initial"):
        read(tmp_path / "run_*.csv")
    with pytest.raises(ValueError, match="keep=.*has none"):
        read(tmp_path / "run_*.csv", controls="a", keep=[1])


def test_controls_by_position_follow_their_names(tmp_path):
    swapped = ("t", "b", "x", "a (A)", "y")
    pattern = write_runs(tmp_path, lambda run: table(run, swapped if run else COLUMNS))
    assert_driven(read(pattern, controls=[1, 3]), PARAMS)
    with pytest.raises(ValueError, match="has the controls 'b', but"):
        read(pattern, controls=1, states=["x", "y"])


def test_the_units_of_controls_must_agree(tmp_path):
    pattern = write_runs(tmp_path, lambda run: table(run, ("t", "x", f"a ({'m' * (run > 0)}A)")))
    with pytest.raises(ValueError, match="in mA, but"):
        read(pattern, controls="a")


@pytest.mark.parametrize(
    ("header", "row", "params"),
    [("file", "{}", NONE), ("who;File", "Ann;{}", NONE), ("file,k", "{},7", np.full(3, 7))],
)
def test_an_index_may_lack_or_repeat_parameters(tmp_path, header, row, params):
    write_runs(tmp_path, table)
    names = [row.format(f"run_{rate:g}.csv") for rate in PARAMS]
    (tmp_path / "runs.csv").write_text("\n".join([header, *names]))
    assert_driven(read(tmp_path, controls=["a", "b"]), params)
    with pytest.raises(ValueError, match="controls= or vary_initial=True"):
        read(tmp_path)
    with pytest.raises(ValueError, match="all of them are kept"):
        read(tmp_path, vary_initial=True, repeats="mean")


def test_a_long_table_is_split_where_the_time_starts_again(one):
    assert_driven(one("".join(table(run, header=not run) for run in range(3))))
    parts = (table(run, (*COLUMNS, "k"), not run, k=run // 2) for run in range(3))
    assert_driven(one("".join(parts)), np.array([0, 0, 1]))


@pytest.mark.parametrize("mixed", [False, True])
def test_a_counter_tells_runs_apart_whose_time_goes_on(one, mixed):
    times = [TIMES + run * (0.0625 if mixed else 2) for run in range(3)]
    columns = (*COLUMNS, "run", "index")
    parts = (table(k, columns, False, t=times[k], run=k, index=range(5)) for k in range(3))
    data = one("\n".join([",".join(columns), *sorted("".join(parts).split())]))
    assert_driven(data, times=times)
    assert "split into 3 runs" in data.notes[-1]


def test_a_nearly_constant_column_is_not_guessed_at(one):
    steps = [1, [2, 2, 2, 2, 2.5], 3]
    text = "".join(table(run, (*COLUMNS, "k"), not run, k=steps[run]) for run in range(3))
    with pytest.raises(ValueError, match=r"not clear.*params=\[\]"):
        one(text)
    assert_driven(one(text, params=[], states=["x", "y"]))


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("3,30,-3\n1,10,-1\n2,20,-2\n0,0,0", {}, [0, 1, 2, 3]),
        ("0,0,0\n1,10,-1\n2,5,5\n2,20,-2\n3,30,-3", {}, [0, 1, 2, 3]),
        ("0,0,0\n1,,-1\n2,20,-2\n3,30,nan\n4,40,-4", {"faults": "drop"}, [0, 2, 4]),
        ("0,0,0\n1,9.9e37,-1\n2,20,-2\n3\n4,40,-4", {"faults": "drop"}, [0, 2, 4]),
        ("0,0,0\n1,10,-1\n2,20,-2\n3,30,-3", {"time_range": (1, 2)}, [1, 2]),
        ("1:00:00,0,0\n1:00:01,10,-1\n1:00:03,30,-3", {}, [0, 1, 3]),
    ],
)
def test_controls_follow_their_rows(one, text, options, times):
    data = one("t,u,x\n" + text, "u", **options)
    found = np.column_stack([data.times, data.run_controls(0), data.run_states(0)])
    np.testing.assert_array_equal(found, np.outer(times, [1, 10, -1]))


@pytest.mark.parametrize(
    ("cell", "options", "message"),
    [
        ("", {}, "line 3: the control 'u' has no value.*faults='drop'"),
        ("1+2j", {}, "line 3.*complex"),
        ("on", {}, "line 3.*not a number"),
        ("1", {"states": ["u", "x"]}, "each need their own"),
        ("1", {"controls": "t"}, "each need their own"),
        ("1", {"controls": "v"}, "no column 'v'"),
        ("1", {"controls": np.ones(3)}, "takes names or positions"),
        ("1", {"controls": None}, "controls= or vary_initial=True"),
    ],
)
def test_bad_controls_are_refused(one, cell, options, message):
    with pytest.raises(ValueError, match=message):
        one(f"t,u,x\n0,2,0\n1,{cell},1\n2,3,4\n", **{"controls": "u"} | options)


@pytest.mark.parametrize(
    ("variables", "params", "runs"),
    [
        ({"params": np.ones(3), "states": STATES, "u": CONTROLS}, np.ones(3), slice(3)),
        ({"states": STATES.T, "u": CONTROLS.T, "axes": ["channel", "time", "run"]}, NONE, slice(3)),
        ({"states": STATES[0], "u": CONTROLS[0].T}, NONE, slice(1)),
        ({"params": 1, "states": STATES[0], "u": CONTROLS[0]}, np.ones(3), slice(1)),
        (
            {
                f"{name}_{k}": x[k]
                for name, x in (("states", STATES), ("u", CONTROLS))
                for k in range(3)
            },
            NONE,
            slice(3),
        ),
    ],
)
def test_arrays(tmp_path, variables, params, runs):
    np.savez(tmp_path / "runs.npz", times=TIMES, **variables)
    data = read(tmp_path / "runs.npz", controls="u", axes=variables.get("axes"))
    assert_driven(data, params, runs)
    assert data.control_names == ("u[0]", "u[1]")


def test_array_files_of_one_run_each(tmp_path):
    for run, (a, b) in enumerate(CONTROLS.swapaxes(1, 2)):
        scipy.io.savemat(tmp_path / f"{run}.mat", {"t": TIMES, "x": STATES[run], "a": a, "b": b})
    assert_driven(read(tmp_path / "*.mat", states="x", controls=["a", "b"]))


@pytest.mark.parametrize(
    ("u", "controls", "message"),
    [
        (CONTROLS[:, :4], "u", "'u' has shape"),
        (CONTROLS * 1j, "u", "complex"),
        (CONTROLS * np.nan, "u", "the control 'u.0.' has no value"),
        (CONTROLS, "states", "named twice"),
        (CONTROLS, "v", "no variable 'v'.*controls="),
    ],
)
def test_bad_arrays_are_refused(tmp_path, u, controls, message):
    np.savez(tmp_path / "runs.npz", params=PARAMS, times=TIMES, states=STATES, u=u)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "runs.npz", controls=controls)


def test_axes_without_parameters_are_never_guessed_in_silence(tmp_path):
    np.savez(tmp_path / "runs.npz", times=TIMES, states=STATES, y=STATES[..., 0])
    with pytest.raises(ValueError, match="ambiguous"):
        read(tmp_path / "runs.npz", vary_initial=True)
    assert "one run" in read(tmp_path / "runs.npz", states="y", vary_initial=True).notes[0]
    data = read(tmp_path / "runs.npz", states="y", vary_initial=True, axes=["run", "time"])
    assert_runs(data, NONE, states=STATES[..., :1])


def test_xarray():
    variables = {
        "s": (("run", "time", "x"), STATES),
        "u": (("time", "k", "run"), CONTROLS.transpose(1, 2, 0)),
    }
    source = xarray.Dataset(variables, {"time": TIMES})
    assert_driven(read(source, controls="u"))
    assert_driven(read(source.isel(run=0), controls="u"), runs=slice(1))
    source = source.assign_coords(rate=("run", [1, 1, 2]))
    assert_driven(read(source, controls="u", keep=[1]), np.ones(3), slice(2))
    with pytest.raises(ValueError, match="along 'time'"):
        read(source, controls="rate", params=[])


def test_varied_starts_keep_their_repeats(tmp_path):
    write_runs(tmp_path, lambda run: "t,x,y\n" + rows(run))
    data = read(tmp_path / "run_*.csv", vary_initial=True)
    assert_runs(data, NONE)
    assert data.vary_initial and data.controls is None
    with pytest.raises(ValueError, match="got none"):
        read(tmp_path / "run_{rate}.csv", params=[])


def test_meshes_take_varied_starts_and_no_controls(tmp_path):
    for run in range(2):
        for step in range(3):
            mesh = pyvista.Line().cast_to_unstructured_grid()
            mesh["T"] = np.full(2, 10.0 * run + step)
            mesh.save(tmp_path / f"{'ab'[run]}_{step}.vtu")
    (tmp_path / "runs.csv").write_text("file\na_*.vtu\nb_*.vtu\n")
    assert read(tmp_path, vary_initial=True).states[..., 0].tolist() == [[0, 1, 2], [10, 11, 12]]
    assert read(tmp_path / "b_*.vtu", vary_initial=True).params.shape == (1, 0)
    with pytest.raises(ValueError, match="cannot be read from a mesh"):
        read(tmp_path, controls="T")


def test_measured_records(public_data):
    folder = public_data / "driven"
    tanks = read(
        folder / "cascaded_tanks/dataBenchmark.csv", controls="uEst", states="yEst", time_step=4
    )
    assert tanks.run_controls(0)[:2, 0].tolist() == [3.2567, 3.2466] and tanks.times[-1] == 4092
    box = read(folder / "silverbox/SNLS80mV.mat", controls="V1", states="V2", time_step=1)
    assert box.run_controls(0).shape == box.run_states(0).shape == (131072, 1)
    cells = read(folder / "panasonic/{T}degC_Cycle_*.csv", controls="current", keep=[-20])
    assert cells.params.tolist() == [[-20]] * 4 and cells.control_names == ("current [A]",)
