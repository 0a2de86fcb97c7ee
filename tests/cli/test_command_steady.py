"""The command on design sweeps: steady runs, runs that end, and limits."""

import io

import numpy as np
import pytest
import pyvista
import scipy.io

import jaxdmd
from jaxdmd.cli import main

pytestmark = pytest.mark.slow
X = np.linspace(0, 1, 12)


def results(a, b):
    return 2 * a + b, a * b - 3


def profile(k):
    return np.exp(-k * X)


def run(command, status=0):
    assert main(command.split()) == status


def printed(capsys):
    header, *rows = capsys.readouterr().out.splitlines()
    return header, np.loadtxt(io.StringIO("\n".join(rows)), delimiter=",", ndmin=2)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steady")
    a, b = np.mgrid[1:2:5j, 1:3:5j].reshape(2, -1)
    rows = np.column_stack([a, b, *results(a, b)])
    np.savetxt(folder / "doe.csv", rows, delimiter=",", header="a,b,lift,drag", comments="")
    for k in np.linspace(1, 2, 6):
        rows = np.c_[X, profile(k)]
        np.savetxt(folder / f"k_{k:g}.csv", rows, delimiter=",", header="x,T", comments="")
    run(f"fit {folder}/doe.csv --params a b --limits drag=-1,2 lift=0, -o {folder}/doe.h5")
    run(f"fit {folder}/k_{{k}}.csv --steady -o {folder}/rod.h5")
    return folder


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_row_a_point_within_the_limits(models, capsys):
    run(f"predict {models}/doe.h5 b=2.2,a=1.4 1.1,1.1 --error-estimate")
    header, rows = printed(capsys)
    assert header == "a,b,lift,drag,lift_error,drag_error"
    expected = [[1.4, 2.2, *results(1.4, 2.2)], [1.1, 1.1, 3.3, -1]]
    np.testing.assert_allclose(rows[:, :4], expected, atol=0.01)
    assert rows[1, 3] == -1


def test_files_have_no_time_axis(models):
    for name, load in (("a.npz", np.load), ("a.mat", scipy.io.loadmat)):
        run(f"predict {models}/rod.h5 1.3 1.5 --error-estimate -o {name}")
        saved = load(name)
        assert "times" not in saved and saved["error_estimate"].shape == (2, 12)
        np.testing.assert_allclose(saved["states"], [profile(1.3), profile(1.5)], atol=1e-3)


def test_paraview(models, tmp_path):
    run(f"predict {models}/rod.h5 k=1.3 -o rod.vtu")
    run(f"predict {models}/rod.h5 k=1.3 -o rod.pvd")
    for mesh in (pyvista.read("rod.vtu"), pyvista.read("rod.pvd")[0]):
        np.testing.assert_allclose(mesh.points[:, 0], X)
        np.testing.assert_allclose(mesh["T"], profile(1.3), atol=1e-3)


@pytest.mark.parametrize(
    "query", ["doe.h5 1.2,2 1.6,2", "doe.h5 1.2,2 1.6,3", "rod.h5 1.3", "rod.h5 1.3 --select 2:12"]
)
def test_plots(models, tmp_path, query):
    run(f"predict {models}/{query} --plot a.svg")
    text = (tmp_path / "a.svg").read_text()
    assert "<!-- time -->" not in text and ("<!-- lift -->" in text) == query.startswith("doe")


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--until 3", "Leave --until out"), ("1.5 -o a.vtu", "a.vtu holds one run")],
)
def test_refusals(models, capsys, flags, message):
    run(f"predict {models}/rod.h5 1.3 {flags}", 1)
    assert message in capsys.readouterr().err


def test_info(models, capsys):
    run(f"info {models}/rod.h5")
    out = capsys.readouterr().out
    assert "steady" in out and "12 nodes" in out


def test_runs_that_end_are_predicted_to_their_end(capsys):
    for rate in (1, 1.5, 2, 2.5, 3, 4):
        t = np.linspace(0, 60 / rate, 40)
        rows = np.c_[t, 4 - 0.1 * rate - (t * rate / 60) ** 2]
        np.savetxt(f"c_{rate}.csv", rows, delimiter=",", header="time,V", comments="")
    run("fit c_{rate}.csv --until end -o cell.h5")
    assert capsys.readouterr().err == ""
    run("predict cell.h5 1.2 3.5")
    _, rows = printed(capsys)
    ends = rows.reshape(2, -1, 3)[:, -1]
    np.testing.assert_allclose(ends, [[1.2, 50, 2.88], [3.5, 60 / 3.5, 2.65]], rtol=3e-3)
    assert ends[0, 1] == pytest.approx(float(jaxdmd.load("cell.h5").time_range(1.2)[1]))
    run("predict cell.h5 2 -o cell.vtu", 1)
    assert "ends in .pvd" in capsys.readouterr().err
