"""`jaxdmd validate` on tables."""

import numpy as np
import pytest
from problems import PARAMS, TIMES, quick_fit, ring, snapshots

from jaxdmd.cli import main

COMMAND = "validate model.h5 k_{k}.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Tables with the channels in reverse, where `e` is off by 0.5."""
    monkeypatch.chdir(tmp_path)
    fields = {name: slice(index, index + 1) for index, name in enumerate("abcde")}
    quick_fit(snapshots(fields=fields, param_names=["k"])).save("model.h5")
    for k in (1.31, PARAMS[4]):
        rows = np.c_[TIMES, ring(k, TIMES)[:, ::-1] + [0.5, 0, 0, 0, 0]]
        np.savetxt(f"k_{k}.csv", rows, delimiter=",", header="time,e,d,c,b,a", comments="")


def test_it_prints_each_field_and_says_once_that_a_run_was_fitted(capsys):
    assert main(COMMAND.split()) == 0
    out, err = capsys.readouterr()
    rows = {line.split()[0]: line for line in out.splitlines()[2:]}
    assert list(rows) == [*"abcde", "note:"] and not err
    assert " 0.5 " in rows["e"] and " 0.5 " not in rows["a"]
    assert "fitted on the parameters of run 1" in rows["note:"]


def test_it_takes_reading_flags_and_a_selection_and_keeps_an_old_plot(capsys, tmp_path):
    command = f"{COMMAND} --keep 1.31 --states e --select e --plot parity.png".split()
    assert main(command) == 0
    head, _, row = capsys.readouterr().out.splitlines()
    assert "1 test run," in head and " 0.5 " in row
    assert (tmp_path / "parity.png").read_bytes().startswith(b"\x89PNG")
    assert main(command) == 1
    assert "--force" in capsys.readouterr().err


def test_a_remedy_names_the_flag(capsys):
    assert main(f"{COMMAND} --controls e".split()) == 1
    assert "with the same --controls" in capsys.readouterr().err
