"""Folders of runs, and what measurements bring: faults, restarts, gaps and repeats."""

import numpy as np
import pytest
from reading_samples import PARAMS, STATES, assert_runs, read, read_one, rows, write_runs

import jaxdmd

INDEX = "File;Rate;depth (m);who\nrun_0.5.csv;0,5;7;Ann\nrun_1.csv;1;8;Bo\nrun_2.csv;2;9;Cy\n"


@pytest.fixture
def pattern(tmp_path):
    return write_runs(tmp_path, lambda run: "t,x (V),y\n" + rows(run))


def series(times, values=None):
    values = range(len(times)) if values is None else values
    return "t,x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, values, strict=True))


def test_a_folder_with_an_index(pattern, tmp_path):
    with pytest.raises(ValueError, match="no runs.csv.*pattern"):
        read(tmp_path)
    (tmp_path / "Runs.CSV").write_text(INDEX)
    data = read(tmp_path)
    assert_runs(data, np.column_stack([PARAMS, [7, 8, 9]]))
    assert data.param_names == ("Rate", "depth")
    assert_runs(read(tmp_path / "Runs.CSV", params="rate"))
    assert_runs(read(tmp_path, keep={"depth": 8}), [1, 8], states=STATES[1:2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("run_1.csv", "run_3.csv", "line 3: there is no file"),
        ("run_1.csv", "run_2.csv", "line 4.*listed twice"),
        (";8;", ";;", "line 3.*no parameter value"),
        ("File", "Sample", "Call one 'file'"),
    ],
)
def test_a_broken_index(pattern, tmp_path, old, new, message):
    (tmp_path / "runs.csv").write_text(INDEX.replace(old, new))
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read(tmp_path)


def test_numbers_in_file_names(tmp_path):
    for name in ("a-1.5_b10", "a2p5_b1e-3", "aX_b1"):
        (tmp_path / f"[{name}].csv").write_text(series([0, 1]))
    data = read(tmp_path / "[a{a}_b{b}].csv")
    assert data.params.tolist() == [[-1.5, 10], [2.5, 1e-3]]
    assert "aX_b1" in data.notes[0]
    with pytest.raises(FileNotFoundError, match="No file matches"):
        read(tmp_path / "c{c}.csv")
    with pytest.raises(ValueError, match="where a number starts"):
        read(tmp_path / "*{b}].csv")


def test_runs_that_are_not_kept_are_not_opened(pattern, tmp_path):
    (tmp_path / "run_1.csv").write_text("broken")
    assert_runs(read(pattern, keep=[0.5, 2]), PARAMS[::2], states=STATES[::2])
    with pytest.raises(ValueError, match="rate = 3. Choose keep from 0.5, 1.0, 2.0"):
        read(pattern, keep={"rate": [2, 3]})


@pytest.mark.parametrize(
    ("header", "message"), [("t,x (mV),y", "'x .V.' in mV"), ("t,x (V),z", "has the channels")]
)
def test_files_must_agree(pattern, tmp_path, header, message):
    (tmp_path / "run_1.csv").write_text(f"{header}\n{rows(1)}")
    with pytest.raises(ValueError, match=f"run_1.csv.*{message}"):
        read(pattern)


@pytest.mark.parametrize("fault", ["3.40E+38", "-9.9e37", "-9999", "1e12", "inf", "NaN", "#N/A"])
def test_a_fault_is_named_or_dropped(tmp_path, fault):
    text = series(range(8), [1, 2, fault, 4, 5, 6, 7, 8])
    with pytest.raises(ValueError, match="one_1.csv, line 4: 'x'.*faults='drop'"):
        read_one(tmp_path, text)
    with pytest.warns(jaxdmd.DataWarning, match="line 4.*1 faulty") as caught:
        data = jaxdmd.read(tmp_path / "one_{k}.csv", faults="drop")
    assert caught[0].filename == __file__
    assert data.times.tolist() == [0, 1, 3, 4, 5, 6, 7]
    assert data.notes == (str(caught[0].message),)


def test_a_sensor_that_is_stuck_for_most_of_a_run(tmp_path):
    text = series(range(8), [1, 2, *[9.9e37] * 6])
    assert read_one(tmp_path, text, faults="drop").times.tolist() == [0, 1]
    assert read_one(tmp_path, text, faults="keep").run_states(0)[-1, 0] == 9.9e37


@pytest.mark.parametrize("values", [10.0 ** np.arange(0, 24, 3), [1e-14, *[1e9] * 7]])
def test_growth_and_steps_are_no_faults(tmp_path, values):
    data = read_one(tmp_path, series(range(8), values))
    assert (data.run_states(0)[:, 0].tolist(), data.notes) == (list(values), ())


@pytest.mark.parametrize(
    ("times", "kept", "note"),
    [
        ([0, 1, 2, 3, 2, 3, 4], [0, 1, 4, 5, 6], "line 6.*restart: 2"),
        ([0, 1, 2, 3, 2.4, 3.4, 4.4], [0, 1, 2, 4, 5, 6], "restart: 1"),
        ([0, 0, 1, 2], [1, 2, 3], "restart: 1"),
        ([0, 2, 1, 3, 4, 5], [0, 2, 1, 3, 4, 5], "sorted"),
        ([0, 1, 2, 30, 31, 32], [0, 1, 2, 3, 4, 5], "gap.*28.*line 5"),
    ],
)
def test_irregular_times(tmp_path, times, kept, note):
    (tmp_path / "run1.csv").write_text(series(times))
    with pytest.warns(jaxdmd.DataWarning, match=note):
        data = jaxdmd.read(tmp_path / "run{k}.csv")
    assert data.run_states(0)[:, 0].tolist() == kept
    assert data.times.tolist() == [times[row] for row in kept]


@pytest.mark.parametrize(
    "times", [[0, 1, 0, 1, 2, 3, 4], [0, 0, 0, 1, 1, 1], [*range(10), 5, *range(11, 20)]]
)
def test_a_clock_that_is_reset_coarse_or_wrong_is_refused(tmp_path, times):
    with pytest.raises(ValueError, match="line .*no restart"):
        read_one(tmp_path, series(times))


def test_repeats_on_different_grids(tmp_path):
    (tmp_path / "A_1.csv").write_text(series([0, 1, 2, 3], [0, 2, 4, 6]))
    (tmp_path / "B_1.csv").write_text(series([0.5, 1.5, 2.5], [2, 6, 10]))
    pattern = tmp_path / "*_{rate}.csv"
    with pytest.raises(ValueError, match="A_1.csv.*B_1.csv.*rate = 1.*repeats='mean'"):
        read(pattern)
    assert_runs(read(pattern, repeats="mean"), [1], [1, 2], [[[3], [6]]])
    assert_runs(read(pattern, repeats="first"), [1], [0, 1, 2, 3], [[[0], [2], [4], [6]]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeats": "average"}, "Give one of"),
        ({"times": np.linspace(0, 1, 5)}, "names or positions"),
        ({"states": "z"}, "no column 'z'"),
        ({"states": "x (mV)"}, "no column"),
        ({"states": 3}, "position from 0 to 2"),
        ({"states": ["t", "x"]}, "each need their own"),
        ({"names": ["t", "x"]}, "3 columns, but names has 2"),
        ({"axes": ["run", "time"]}, "does not apply"),
        ({"encoding": "martian"}, "unknown"),
        ({"time_step": 0}, "positive"),
    ],
)
def test_bad_options(pattern, options, message):
    with pytest.raises(ValueError, match=message):
        read(pattern, **options)


def test_samsung_cells(public_data):
    folder = public_data / "samsung30q"
    data = read(folder / "Q30_S001_{rate}C.csv", keep=[1, 2, 4])
    tables = [
        np.loadtxt(folder / f"Q30_S001_{rate}C.csv", delimiter=",", encoding="utf-8-sig")
        for rate in (1, 2, 4)
    ]
    assert_runs(data, [1, 2, 4], [x[:, 0] for x in tables], [x[:, 1:] for x in tables])
    assert len(data.fields) == 6

    every = folder / "Q30_*_{rate}C.csv"
    with pytest.raises(ValueError, match=r"Q30_S002_1C.csv, line 1: 'column 1' is 3.4e\+38"):
        read(every, repeats="mean")
    merged = read(every, repeats="mean", faults="drop")
    assert merged.params[:, 0].tolist() == [1, 2, 2.33, 3, 4]
    np.testing.assert_allclose(merged.run_states(0)[:, 0], -3, atol=0.1)


def test_biologic_export(public_data):
    source = public_data / "formats/biologic/Pt_poly_cv.mpt"
    data = read(source, params="cycle number", states=["Ewe", "<I>/mA"])
    assert data.params[:, 0].tolist() == [1, 2, 3, 4, 5]
    assert sum(map(len, data.times)) == 4473
    assert data.run_times(0)[0] == 2.581600122357486
    assert data.run_states(0)[0].tolist() == [0.94958913, 2.979992132168263e-4]
