"""`jaxdmd predict` and `jaxdmd info`."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from problems import DT, TIMES, UNTIL, quick_fit, ring, snapshots, spiral

import jaxdmd
from jaxdmd.cli import main, query
from jaxdmd.model import blocks

NAMES = ["=SUM(A1)", "-Im Z", "a,b", "$\\θ$", "1"]
# The same number of times in most tests, so that they share one compilation.
FEW = ["--times", "0.5", "6", "12"]
T = np.array([0.5, 6, 12])


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    fields = {"u": slice(0, 3), "v": slice(3, 5)}
    quick_fit(snapshots(param_names=["rate"], channel_names=NAMES)).save(folder / "named.h5")
    quick_fit(snapshots(spiral), dmd=jaxdmd.ExactDMD(2)).astype("f").save(folder / "complex.h5")
    params = np.array([(a, b) for a in (1, 1.5, 2) for b in (-3, -2, -1)])
    states = np.array([b * ring(a, TIMES) for a, b in params])
    data = jaxdmd.Snapshots(params, TIMES, states, fields=fields, param_names=["a", "T (K, in)"])
    quick_fit(data, 10 + 2 * params[:, 0]).save(folder / "two.h5")
    return folder


@pytest.fixture
def command(models, capsys, tmp_path, monkeypatch):
    """Runs `jaxdmd predict` in an empty folder, and gives the status and both streams."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        return main(["predict", str(models / f"{name}.h5"), *arguments]), *capsys.readouterr()

    return run


@pytest.fixture
def table(command):
    def run(*arguments):
        status, out, err = command(*arguments)
        assert (status, err) == (0, "")
        header, *rows = csv.reader(io.StringIO(out))
        return header, np.array(rows, float)

    return run


def test_by_default_the_whole_range_goes_to_standard_output(table):
    _, rows = table("named", "1.43")
    np.testing.assert_allclose(rows[:, 1], np.arange(0, UNTIL + DT / 2, DT), atol=1e-12)
    np.testing.assert_allclose(rows[:, 2:], ring(1.43, rows[:, 1]), atol=1e-4)
    assert set(rows[:, 0]) == {1.43}


def test_names_stay_text_in_a_spreadsheet(table):
    header, _ = table("named", "1.43", *FEW)
    assert header == ["rate", "time", "'=SUM(A1)", "'-Im Z", "a,b", "$\\θ$", "1"]


def test_values_and_estimates_keep_all_their_digits(table, models):
    header, rows = table("named", "rate=1.43", *FEW, "--error-estimate")
    model = jaxdmd.load(models / "named.h5")
    assert header[-3] == "a,b_error"
    np.testing.assert_array_equal(rows[:, 2:7], model.sweep([1.43], T[None])[0])
    np.testing.assert_array_equal(rows[:, 7:], model.error_estimate(1.43, T))


def test_points_by_position_or_name_each_have_their_own_range(table):
    _, rows = table("two", "1.5,-2e0", "T (K, in)=-1,a=2", "--count", "3")
    expected = [[1.5, -2, t] for t in (0, 6.5, 13)] + [[2, -1, t] for t in (0, 7, 14)]
    np.testing.assert_allclose(rows[:, :3], expected, atol=1e-9)
    np.testing.assert_allclose(rows[3:, 3:], -ring(2, [0, 7, 14]), atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "times"),
    [
        ("--start 0.1 --until 0.3 --step 0.1", [0.1, 0.2, 0.3]),
        ("--step 6.6 --start -0e0 --until 13", [0, 6.6]),
        ("--step 4.6 --start 0.2", [0.2, 4.8, 9.4]),
    ],
)
def test_a_step_is_kept_and_shared(table, flags, times):
    _, rows = table("two", "1.5,-2", "2,-1", *flags.split())
    assert rows[:, 2].tolist() == 2 * times


def test_selected_channels_keep_their_names(table):
    header, rows = table("two", "2,-1", *FEW, "--select", "v", "u[1]", "-1", ":1")
    assert header[3:] == ["v[0]", "v[1]", "u[1]", "v[1]_2", "u[0]"]
    np.testing.assert_allclose(rows[:, 3:], -ring(2, T)[:, [3, 4, 1, 4, 0]], atol=1e-4)


def test_a_name_wins_over_a_position(table):
    _, rows = table("named", "1.5", *FEW, "--select", "1")
    np.testing.assert_allclose(rows[:, 2], ring(1.5, T)[:, 4], atol=1e-4)


def test_complex_values_take_two_columns(table):
    header, rows = table("complex", "1.43", *FEW)
    assert header[:4] == ["mu[0]", "time", "channel[0]_real", "channel[0]_imag"]
    np.testing.assert_allclose(rows[:, 2::2] + 1j * rows[:, 3::2], spiral(1.43, T), atol=1e-4)


def test_files_hold_what_standard_output_does(command, table):
    asked = ("named", "1.43", *FEW, "--error-estimate")
    for name in ("out.csv", "out.NPZ", "out.mat"):
        assert command(*asked, "-o", name) == (0, "", "")
    assert Path("out.csv").read_text(encoding="utf-8") == command(*asked)[1]
    rows = table(*asked)[1]
    with np.load("out.NPZ") as archive:
        assert archive["channel_names"].tolist() == NAMES
        for file in (archive, matlab := scipy.io.loadmat("out.mat")):
            assert file["params"].tolist() == [[1.43]] and file["times"].tolist() == [T.tolist()]
            found = np.hstack([file["states"][0], file["error_estimate"][0]])
            np.testing.assert_array_equal(found, rows[:, 2:])
    assert [cell.item() for cell in matlab["channel_names"][0]] == NAMES


def test_a_plot_comes_with_the_same_table(command):
    assert command("named", "1.43", *FEW, "--plot", "out.png") == command("named", "1.43", *FEW)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_blocks_of_times_give_the_same_table(table, monkeypatch):
    asked = ("named", "1.43", "--count", "8", "--error-estimate")
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 3 * (blocks._WORKING_VALUES + len(NAMES)))
    rows = table(*asked)[1]
    np.testing.assert_allclose(rows[:, 2:7], ring(1.43, rows[:, 1]), atol=1e-4)
    last = table("named", "1.43", "--times", *map(str, rows[-3:, 1]), "--error-estimate")[1]
    np.testing.assert_allclose(rows[-3:], last, rtol=1e-9)


def test_nothing_is_overwritten_unless_asked(command):
    Path("out.csv").write_text("mine")
    status, _, err = command("named", "1.43", *FEW, "-o", "out.csv")
    assert status == 1 and "--force" in err and Path("out.csv").read_text() == "mine"
    assert command("named", "1.43", *FEW, "-o", "out.csv", "--force")[0] == 0
    assert Path("out.csv").read_text(encoding="utf-8").startswith("rate,time")


def test_an_extrapolation_is_one_plain_warning(command):
    status, out, err = command("named", "2.1", *FEW, "--error-estimate")
    assert status == 0 and len(out.splitlines()) == 4
    assert err.startswith("jaxdmd: warning: mu = [2.1] is outside") and err.count("\n") == 1


def test_times_in_a_poor_forecast_are_one_plain_warning(command, models):
    with pytest.warns(jaxdmd.AccuracyWarning):
        quick_fit(snapshots(), dmd=jaxdmd.ExactDMD(1)).save(models / "doubted.h5")
    err = command("doubted", "1.1", *FEW, "--error-estimate")[2]
    assert err.startswith("jaxdmd: warning: The forecast cannot be") and err.count("\n") == 1
    assert command("doubted", "1.1", "--times", "0.5", "6", "9")[2] == ""


def test_the_columns_of_a_csv_have_distinct_names(table, models):
    names = ["a", "a_error", "time", "a_error_2", "rate"]
    quick_fit(snapshots(param_names=["rate"], channel_names=names)).save(models / "alike.h5")
    header, rows = table("alike", "1.5", *FEW, "--error-estimate")
    assert len(set(header)) == len(header) == 12
    for name in ("a", "a_error", "a_error_2"):
        truth = ring(1.5, T)[:, names.index(name)]
        np.testing.assert_allclose(rows[:, header.index(name)], truth, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent 1", "no file"),
        ("named", "as 1.5 or rate=1.5"),
        ("named fast", "not a finite number"),
        ("named nan", "not a finite number"),
        ("named 1,2", "2 value(s) for 1"),
        ("named speed=1", "['rate']"),
        ("named rate=1,rate=2", "once"),
        ("named rate=1,5", "once"),
        ("two a=1", "as 1.5,-2 or a=1.5,T (K, in)=-2"),
        ("named 1.5 --times 1 2 99", "outside the model's time range"),
        ("named 1.5 --start 9 --until 3", "end before"),
        ("named 1.5 --step 1 --count 3", "one of them"),
        ("named 1.5 --times 1 --until 3", "Drop"),
        ("two 1,-1 --select w", "['u', 'v'"),
        ("named 1.5 --select 7", "0 to 4"),
        ("named 1.5 -o out.xlsx", ".csv, .npz, .mat"),
        ("named 1.5 -o out.pvd", "no field in space"),
        ("named 1.5 1.6 -o out.pvd", "one run"),
        ("named 1.5 -o out.pvd --count 1e14", "PB of memory"),
        ("named 1.5 -o no/out.csv", "no folder"),
        ("named 1.5 --plot out.csv", ".png"),
        ("named 1.5 --plot out.png --select : :", "holds 8 channels"),
        ("named 1.5 --count 1e14", "PB of memory"),
        ("named 1.5 --step 1e-320", "PB of memory"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(command, arguments, message):
    status, out, err = command(*arguments.split())
    assert (status, out, os.listdir()) == (1, "", [])
    assert err.startswith("jaxdmd: error: ") and message in err and err.count("\n") == 1


def test_too_much_for_a_mat_file_is_refused_at_once(command, monkeypatch):
    monkeypatch.setattr(query, "_MAT_BYTES", 100)
    status, _, err = command("named", "1.5", *FEW, "-o", "out.mat")
    assert status == 1 and "write .npz" in err


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
@pytest.mark.slow
def test_a_closed_pipe_ends_the_command_quietly(models):
    script = "import sys; from jaxdmd.cli import main; sys.exit(main())"
    reader, writer = os.pipe()
    os.close(reader)
    arguments = [sys.executable, "-c", script, "info", models / "named.h5"]
    result = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert result.returncode == 141 and "BrokenPipe" not in result.stderr


def test_info_prints_the_model_and_its_channels(models, capsys):
    assert main(["info", str(models / "two.h5")]) == 0
    out = capsys.readouterr().out
    assert out.startswith(repr(jaxdmd.load(models / "two.h5")))
    assert out.endswith("u[0], u[1], u[2], v[0], v[1]\n")
