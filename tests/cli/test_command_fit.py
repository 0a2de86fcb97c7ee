"""`jaxdmd fit`, and the way from raw files to a prediction in two commands."""

import contextlib
import inspect
import io
import re
from pathlib import Path

import numpy as np
import pytest
from problems import PARAMS, TIMES, quick_fit, snapshots

import jaxdmd
from jaxdmd import fitting
from jaxdmd.cli import main
from jaxdmd.cli.flags import FIT_OPTIONS, READ_OPTIONS, with_flags
from jaxdmd.readers import reading


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("runs.npz", params=PARAMS, times=TIMES, states=snapshots().states)


@pytest.fixture
def fits(monkeypatch):
    """Stands in for the search, and lists the settings that it was given."""
    settings = []

    def quick(data, **given):
        settings.append(given)
        return quick_fit(data)

    # The package looks a name up once, and must not keep the stand-in.
    assert jaxdmd.fit is fitting.fit
    monkeypatch.setattr(fitting, "fit", quick)
    return settings


def voltage_error(pattern, measured, capsys):
    """The rms error at 3 C over the first 1,000 s, of a model of 1, 2 and 4 C."""
    chosen = ["--keep", "1,2,4", "--times", "0", "--states", "2"]
    assert main(["fit", str(pattern), *chosen, "-o", "cell.h5"]) == 0
    assert "Model of 3 runs" in capsys.readouterr().out
    assert main(["predict", "cell.h5", "rate=3", "--until", "1000", "--step", "1"]) == 0
    predicted = np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",", skiprows=1)
    assert predicted[:, 1].tolist() == list(range(1001))
    time, voltage = np.loadtxt(measured, delimiter=",", encoding="utf-8-sig", usecols=(0, 2)).T
    return np.sqrt(np.mean((predicted[:, 2] - np.interp(np.arange(1001), time, voltage)) ** 2))


@pytest.mark.slow
def test_measured_discharges_predict_another_rate_within_30_mv(public_data, capsys):
    cells = public_data / "samsung30q"
    assert voltage_error(cells / "Q30_S001_{rate}C.csv", cells / "Q30_S001_3C.csv", capsys) < 0.030


@pytest.mark.slow
def test_made_discharges_predict_another_rate_within_30_mv(capsys):
    """Like the measured ones: no header, a byte-order mark, jitter, noise and unequal lengths."""
    random = np.random.default_rng(0)
    for rate in (1, 2, 3, 4):
        time = np.arange(0, 3550 / rate - 5 * rate, 8.0)
        time[1:] += random.uniform(-0.05, 0.05, len(time) - 1)
        spent = time * rate / 3600
        voltage = 4.15 - 0.8 * spent - 0.7 * np.exp(14 * (spent - 1))
        voltage -= rate * (0.09 - 0.03 * np.exp(-time / 60)) + random.normal(0, 1e-3, len(time))
        others = np.ones((4, len(time))) * [[rate], [23], [0], [22]]
        rows = np.vstack([time, -3 * others[0], voltage, others]).T
        np.savetxt(f"cell_{rate}C.csv", rows, "%.6f", ",", encoding="utf-8-sig")
    assert voltage_error("cell_{rate}C.csv", "cell_3C.csv", capsys) < 0.030


def test_it_prints_the_model_that_it_saved(fits, capsys):
    assert main(["fit", "runs.npz", "-o", "model.h5"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith(repr(jaxdmd.load("model.h5"))) and err == "" and fits == [{}]


def test_every_option_of_read_and_every_plain_one_of_fit_has_a_flag():
    assert {*inspect.signature(reading.read).parameters} == {"source", *READ_OPTIONS}
    others = {"data", "rbf", "dmd", "progress"}
    assert {*inspect.signature(jaxdmd.fit).parameters} == {*others, *FIT_OPTIONS}


def test_flags_reach_fit(fits):
    flags = "--until 12 --clock window --route interpolate_first --no-scale-fields --no-denoise"
    flags += " --limits -1e-3,2"
    main(f"fit runs.npz -o model.h5 {flags} --transport --basis-tolerance 0 --max-basis 9".split())
    expected = (12, "window", "interpolate_first", True, (-1e-3, 2), False, False, 0, 9)
    assert fits == [dict(zip(FIT_OPTIONS, expected, strict=True))]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--until end", {"until": "end"}),
        ("--limits 0,", {"limits": (0, None)}),
        ("--limits -inf,-2", {"limits": (None, -2)}),
        ("--limits Y=0,1 --limits T=,-5", {"limits": {"Y": (0, 1), "T": (None, -5)}}),
    ],
)
def test_ends_and_limits_reach_fit(fits, flags, options):
    assert main(f"fit runs.npz -o model.h5 {flags}".split()) == 0
    assert fits == [options]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--until 3 end", "Give it alone"),
        ("--limits 0,1 Y=0,1", "one for each NAME"),
        ("--limits Y=0,1 Y=0,2", "one for each NAME"),
        ("--limits 0 1", "is no range"),
        ("--limits 1,0", "does not rise"),
        ("--limits inf,1", "not a finite number"),
    ],
)
def test_bad_ends_and_limits(fits, capsys, flags, message):
    with contextlib.suppress(SystemExit):
        main(f"fit runs.npz -o model.h5 {flags}".split())
    assert message in capsys.readouterr().err and not fits


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--params a --states 2 --states v", {"params": "a", "states": ["2", "v"]}),
        ("--controls u 2 --params", {"controls": ["u", "2"], "params": []}),
        ("--vary-initial", {"vary_initial": True}),
        ("--steady", {"steady": True}),
        ("--keep -1,2 4", {"keep": [-1, 2, 4]}),
        ("--keep a=1 2 --keep b=-3e0", {"keep": {"a": [1, 2], "b": [-3]}}),
        ("--delimiter tab --decimal ,", {"delimiter": "\t", "decimal": ","}),
        ("--axes time run --time-step 0.5", {"axes": ["time", "run"], "time_step": 0.5}),
    ],
)
def test_flags_reach_read(fits, monkeypatch, flags, options):
    calls = []
    monkeypatch.setattr(reading, "read", lambda _, **given: calls.append(given) or snapshots())
    assert main(f"fit runs.npz -o model.h5 {flags}".split()) == 0
    assert calls == [options]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("runs.npz -o mine.h5", "--force"),
        ("runs.npz -o no/model.h5", "no folder"),
        ("runs.npz -o . --force", "is a folder"),
        ("runs.npz -o runs.npz --force", "is the input"),
        ("absent.npz -o model.h5", "absent.npz"),
        ("runs.npz -o model.h5 --keep 1 a=2", "name no parameter"),
    ],
)
def test_bad_input_is_refused_before_the_fit(fits, flags, message, capsys):
    Path("mine.h5").write_text("mine")
    assert main(["fit", *flags.split()]) == 1
    out, err = capsys.readouterr()
    assert message in err and out == "" and not fits
    assert Path("mine.h5").read_text() == "mine" and not Path("model.h5").exists()


def test_force_overwrites(fits):
    Path("mine.h5").write_text("mine")
    assert main(["fit", "runs.npz", "-o", "mine.h5", "--force"]) == 0
    assert jaxdmd.load("mine.h5").channels == 5


def test_the_remedy_for_a_fault_is_a_flag_that_works(fits, capsys):
    states = snapshots().states
    states[2, 7, 1] = 3.4e38
    np.savez("runs.npz", params=PARAMS, times=TIMES, states=states)
    assert main(["fit", "runs.npz", "-o", "model.h5"]) == 1
    assert "--faults drop" in capsys.readouterr().err
    assert main(["fit", "runs.npz", "-o", "model.h5", "--faults", "drop"]) == 0
    assert capsys.readouterr().err.startswith("jaxdmd: warning: ")


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Give time_step= or times=.", "Give --time-step or --times."),
        ("Give decimal=',' or '.'", "Give --decimal ',' or '.'"),
        ("Try axes=['time', 'run'].", "Try --axes time run."),
        ("Try keep={'a': [1, 2]}, or denoise=False", "Try --keep a=1 2, or --no-denoise"),
        ("Give params=[], or vary_initial=True.", "Give --params, or --vary-initial."),
        ("In params=3.csv, a_times= is odd", "In params=3.csv, a_times= is odd"),
    ],
)
def test_keywords_in_messages_become_flags(python, shell):
    assert with_flags(python) == shell


@pytest.mark.parametrize("command", ["fit", "info", "predict"])
def test_the_page_has_every_flag_of_the_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = [set(re.findall(r"--[a-z-]+", text)) for text in (capsys.readouterr().out, page)]
    assert stop.value.code == 0 and "--help" in flags[0] <= flags[1]
