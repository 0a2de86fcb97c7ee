"""`jaxdmd deploy` on a saved model."""

import shutil
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest

import jaxdmd
from jaxdmd.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The model has the parameters `a` and `b`, and the field `u` among five channels."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[1] / "files/version3/line.h5", "model.h5")


@pytest.mark.slow
def test_a_selection_keeps_its_names_and_a_missing_extra_is_told(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["deploy", "model.h5", "-o", "part.fmu", "--select", "2", "4"]) == 0
    out, err = capsys.readouterr()
    assert "part.fmu" in out and "warning: The FMU has its sources and no binary" in err
    names = [x.name for x in fmpy.read_model_description("part.fmu").modelVariables]
    assert names[:5] == ["time", "a", "b", "u[2]", "channel[4]"]
    assert fmpy.supported_platforms("part.fmu") == ["c-code"]


def test_test_runs_are_read_with_the_flags_and_handed_on(monkeypatch):
    calls = []
    monkeypatch.setattr(jaxdmd.Model, "deploy", lambda *given, test: calls.append((*given, test)))
    for a in (1.2, 1.4):
        np.savetxt(f"run_{a}_3.csv", np.random.default_rng(0).random((9, 5)), delimiter=",")
    command = "deploy model.h5 -o a.html --select u --test run_{a}_{b}.csv --time-step 0.5"
    assert main([*command.split(), "--keep", "a=1.4"]) == 0
    ((model, path, test),) = calls
    assert (model.channels, path.name, test.params.tolist()) == (3, "a.html", [[1.4, 3]])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o a.exe", "ends in .c, .fmu, .html"),
        ("-o old.fmu", "Add --force"),
        ("-o a.fmu --test runs.csv", "Leave out --test"),
        ("-o a.html --time-step 1", "--time-step is for reading test runs"),
        ("-o a.c --select nothing", "nothing"),
    ],
)
def test_bad_flags_get_a_remedy_and_write_nothing(flags, message, capsys, tmp_path):
    Path("old.fmu").write_text("old")
    assert main(f"deploy model.h5 {flags}".split()) == 1
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.h5", "old.fmu"]
