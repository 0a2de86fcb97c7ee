"""From tables of a driven system to its prediction under other controls, or from another start."""

import contextlib
import functools
import io
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from problems import quick_fit, snapshots

import jaxdmd
from jaxdmd import fitting
from jaxdmd.cli import main
from jaxdmd.readers.options import Options
from jaxdmd.readers.tables.queries import read_controls

TIMES = 0.1 * np.arange(60)
STEP = np.array([[0.9, 0.2], [-0.2, 0.9]])
FITS = {
    "forced": ["forced_*.csv", "--controls", "force", "heat"],
    "free": ["free_{gain}_*.csv", "--vary-initial"],
}


def record(seed, forced=True, gain=1.0):
    """The time, two controls and two states of a linear system."""
    random = np.random.default_rng(seed)
    controls, states = forced * random.normal(size=(len(TIMES), 2)), [random.normal(size=2)]
    for now in controls[:-1]:
        states.append(gain * STEP @ states[-1] + now * [1, 0.5])
    return np.column_stack([TIMES, controls, states])


def write(path, header, rows):
    np.savetxt(path, np.atleast_2d(rows), delimiter=",", header=header, comments="")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("driven")
    linear = functools.partial(jaxdmd.fit, dmd=jaxdmd.ExactDMD(2, delays=1))
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit", linear)
        for seed in range(6):
            gain = (0.9, 1)[seed % 2]
            write(f"forced_{seed}.csv", "time,force (N),heat,x,v", record(seed))
            write(f"free_{gain}_{seed}.csv", "time,x,v", record(seed, False, gain)[:, [0, 3, 4]])
        for name, flags in FITS.items():
            assert main(["fit", *flags, "-o", f"{name}.h5"]) == 0
        quick_fit(snapshots()).save("plain.h5")
        # Later than any training run, with the columns in another order and two to spare.
        new = record(9) + [100, 0, 0, 0, 0]
        write("new.csv", "v,x,heat,force,t", new[:, ::-1])
        write("start.csv", "v,x", new[0, :2:-1])
        write("late.csv", "t,x,v", [100.1, 1, 0])
    return folder


@pytest.fixture
def command(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    capsys.readouterr()
    return lambda words: (main(words.split()), *capsys.readouterr())


@pytest.fixture
def table(command):
    def run(words):
        status, out, err = command(f"predict {words}")
        assert status == 0, err
        return out.partition("\n")[0], np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)

    return run


@pytest.mark.slow
def test_new_controls_give_their_response_at_their_times(table):
    header, rows = table("forced.h5 --controls new.csv --initial start.csv")
    assert header == "time,x,v"
    np.testing.assert_allclose(rows, record(9)[:, [0, 3, 4]] + [100, 0, 0], atol=1e-4)


@pytest.mark.slow
def test_a_later_start_only_chooses_what_is_written(table):
    flags = "--controls new.csv --initial start.csv --select v --error-estimate"
    header, rows = table(f"forced.h5 {flags} --start 101 --until 102")
    assert header == "time,v,v_error"
    np.testing.assert_allclose(rows[:, :2], record(9)[10:21, [0, 4]] + [100, 0], atol=1e-4)


def test_files_and_plots_need_no_parameters(command, tmp_path):
    outputs = f"-o {tmp_path}/a.mat --plot {tmp_path}/a.png"
    assert command(f"predict forced.h5 --controls new.csv {outputs}")[0] == 0
    assert scipy.io.loadmat(tmp_path / "a.mat")["states"].shape == (1, len(TIMES), 2)
    assert (tmp_path / "a.png").exists()


def test_a_model_without_controls_goes_on_from_any_start(table):
    header, rows = table("free.h5 gain=1 --initial late.csv --until 106")
    assert header == "gain,time,x,v"
    expected = [np.linalg.matrix_power(STEP, k)[:, 0] for k in range(len(TIMES))]
    np.testing.assert_allclose(rows[:, 1:], np.column_stack([100.1 + TIMES, expected]), atol=1e-4)


def test_info_names_the_controls(command):
    status, out, _ = command("info forced.h5")
    assert status == 0 and out.count("force (N) in [") == out.count("heat in [") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forced.h5", "driven by 'force (N)', 'heat'. Give --controls"),
        ("forced.h5 1 --controls new.csv", "no parameters"),
        ("forced.h5 --controls absent.csv", "no file absent.csv"),
        ("forced.h5 --controls free_1_1.csv", "the model needs 'force (N)', 'heat'"),
        ("forced.h5 --controls new.csv --until 200", "outside the simulated times [100, 105.9]"),
        ("forced.h5 --controls new.csv --start 100.01 --until 100.02", "--count"),
        ("forced.h5 --controls new.csv --initial late.csv", "at t = 100.1"),
        ("forced.h5 --controls new.csv --initial new.csv", "nothing to predict"),
        ("forced.h5 --controls new.csv -o new.csv --force", "is the input"),
        ("free.h5 1 --controls new.csv", "no controls"),
        ("free.h5 1 --until 1e300", "memory"),
        ("free.h5 --initial start.csv", "No parameter point"),
        ("plain.h5 1 --controls new.csv", "no controls"),
        ("plain.h5 1 --initial start.csv", "--vary-initial"),
        ("plain.h5 1 --decimal ,", "applies to --controls"),
    ],
)
def test_bad_queries_are_refused(command, words, message):
    before = Path("new.csv").read_bytes()
    status, out, err = command(f"predict {words}")
    assert (status, out) == (1, "") and message in err
    assert Path("new.csv").read_bytes() == before


def test_a_repeated_time_in_the_controls_is_a_jump(tmp_path):
    (tmp_path / "step.csv").write_text("time,force\n0,0\n5,0\n5,0.5\n10,0.5\n")
    found = read_controls(tmp_path / "step.csv", ["force"], 1, Options())
    assert np.interp([4.999, 5.001], found.times, found.values[:, 0]).tolist() == [0, 0.5]
    assert not found.notes
