"""No output takes the place of an input, and a full disk gives one line."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import mesh_writers
import numpy as np
import pytest
from printouts import shown
from problems import PARAMS, TIMES, quick_fit, snapshots
from reading_samples import rows

import jaxdmd
from jaxdmd.cli import main
from jaxdmd.readers import reading

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and limits")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("runs").mkdir()
    for run in range(3):
        Path(f"runs/run_{run}.csv").write_text("t,x,y\n" + rows(run))
    Path("runs/runs.csv").write_text("file,a\nrun_0.csv,1\nrun_1.csv,2\n../apart.csv,3\n")
    Path("apart.csv").write_text("t,x,y\n" + rows(2))


@pytest.fixture
def refused(capsys, monkeypatch):
    """Whether `fit` stops before it reads, since its output is an input."""

    def stop(*_, **__):
        raise ValueError("it went on to read")

    monkeypatch.setattr(reading, "read", stop)

    def check(source, output, *flags):
        assert main(["fit", str(source), "-o", str(output), "--force", *flags]) == 1
        message = capsys.readouterr().err
        assert ("is the input" in message) != ("it went on" in message), message
        return "is the input" in message

    return check


@pytest.mark.parametrize(
    ("source", "output", "flags"),
    [
        ("runs/run_{a}.csv", "runs/run_1.csv", []),
        ("~/runs/run_{a}.csv", "./runs/../runs/run_1.csv", ["--keep", "0,2"]),
        ("runs/run_*.csv", "~/runs/run_2.csv", ["--vary-initial"]),
        ("runs", "runs/runs.csv", []),
        ("runs", "apart.csv", []),
        ("runs/runs.csv", "runs/run_0.csv", []),
        ("~/apart.csv", "apart.csv", []),
        ("runs/run_0.csv", "apart.csv", ["--params", "apart.csv"]),
        ("runs/run_0.csv", "runs/runs.csv", ["--params", "runs.csv"]),
    ],
)
def test_a_table_that_is_an_input(refused, source, output, flags):
    assert refused(source, output, *flags)


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_to_an_input(refused, link):
    link("runs/run_1.csv", "other.h5")
    assert refused("runs/run_{a}.csv", "other.h5")


@pytest.mark.parametrize("source", ["runs", "runs/run_{a}.csv"])
def test_a_neighbour_of_the_inputs_may_be_replaced(refused, source):
    Path("runs/run_model.csv").write_text("old")
    assert not refused(source, "runs/run_model.csv")


def test_files_that_an_array_file_draws_on(refused):
    for name in ("linked", "source", "unrelated"):
        with h5py.File(f"{name}.h5", "w") as file:
            file["x"] = np.ones(3)
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource("source.h5", "x", (3,))
    with h5py.File("sweep.h5", "w") as file:
        file["group/states"] = h5py.ExternalLink("linked.h5", "x")
        file.create_virtual_dataset("times", layout)
        file.create_dataset("params", data=np.ones(3), external="raw.bin")
    assert all(refused("sweep.h5", name) for name in ("linked.h5", "source.h5", "raw.bin"))
    assert not refused("sweep.h5", "unrelated.h5")
    for name in ("states", "params"):
        np.save(name, np.ones(3))
    assert refused("states.npy", "params.npy")


@pytest.mark.parametrize("kind", ["pvd", "file_series", "xdmf", "ensight", "openfoam", "numbered"])
def test_every_file_of_a_run_on_a_mesh(refused, kind):
    (case := Path("case_1")).mkdir()
    name = getattr(mesh_writers, kind)(case, mesh_writers.mesh_run(steps=2))
    files = [path for path in case.rglob("*") if path.is_file() and path.stat().st_size]
    assert len(files) > 1
    assert all(refused(f"case_{{a}}/{name}", path) for path in files)
    (case / "model.h5").write_text("old")
    assert not refused(f"case_{{a}}/{name}", case / "model.h5")


def test_a_prediction_does_not_replace_its_model(ring_model, capsys):
    ring_model().save("model.npz")
    assert main(["predict", "~/model.npz", "1.4", "-o", "model.npz", "--force"]) == 1
    assert "is the input" in capsys.readouterr().err
    assert jaxdmd.load("model.npz").channels == 5


def test_force_is_not_offered_for_a_solvers_index(capsys):
    Path("case.pvd").write_text(
        '<VTKFile><Collection><DataSet file="a.vtu"/></Collection></VTKFile>'
    )
    assert main(["predict", "model.h5", "1.4", "-o", "case.pvd"]) == 1
    message = capsys.readouterr().err
    assert "not a series that jaxdmd exported" in message and "--force" not in message


FULL_DISK = """
import resource, sys
import matplotlib.font_manager
from jaxdmd.cli import main

resource.setrlimit(resource.RLIMIT_FSIZE, (1000, -1))
for flags in sys.argv[1:]:
    assert main(["predict", "model.h5", "1.4", "--force", *flags.split()]) == 1
"""


@pytest.mark.slow
@posix
def test_a_full_disk_gives_one_line_whatever_is_written(ring_model):
    ring_model().save("model.h5")
    outputs = [f"-o old.{x}" for x in ("csv", "npz", "mat")]
    outputs += [f"--plot old.{x}" for x in ("png", "pdf", "svg")]
    for output in outputs:
        Path(output.split()[1]).write_text("old")
    # The cache of compiled programs runs out of room too. The last table goes to standard output.
    environment = os.environ | {
        "JAX_ENABLE_COMPILATION_CACHE": "true",
        "XDG_CACHE_HOME": os.path.abspath("runs"),
    }
    with open("runs/out.csv", "w") as out:
        command = [sys.executable, "-c", FULL_DISK, *outputs, "--count 20"]
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, env=environment)
    lines = [line for line in done.stderr.decode().splitlines() if "font cache" not in line.lower()]
    assert done.returncode == 0, lines
    assert [line[:14] for line in lines] == ["jaxdmd: error:"] * 7
    assert all("is as it was" in line for line in lines[:6])
    assert not list(Path().glob("*.tmp.*"))
    assert {path.read_text() for path in Path().glob("old.*")} == {"old"}


def test_the_printout_tells_the_ends_of_ranges_apart():
    data = jaxdmd.Snapshots(PARAMS + 1e8, TIMES + 1.7e9, snapshots().states)
    model = quick_fit(data, 1.7e9 + 15)
    first, last = (float(shown(model, "times").split()[k]) for k in (1, -1))
    np.testing.assert_allclose([first, last], model.time_range(data.params[0]), rtol=0, atol=0.05)
    assert shown(model, "parameters") == "mu[0] in [100000001, 100000002]"
    assert first <= float(shown(model, "trusted until").split()[-1]) <= last
    with pytest.raises(ValueError, match=r"t = 1699999999\.5 is outside .*\[1700000000, 17"):
        model.predict(data.params[0], [1.7e9 - 0.5])
