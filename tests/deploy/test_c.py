"""Models as C: compiled strictly, and held to `predict` and `error_estimate`."""

import dataclasses
import shutil
import subprocess
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from compiled import Compiled
from problems import quick_fit, snapshots

import jaxdmd
from jaxdmd.deploy import c_files
from jaxdmd.deploy.program import Status

pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxdmd.AccuracyWarning", "ignore::jaxdmd.ExtrapolationWarning"
)
FILES = Path(__file__).parents[1] / "files"
NAMES = ['a "b" */ \\ ??/ %s', "température\n", "$name", "x1", "0"]


def kept(name):
    return jaxdmd.load(FILES / f"version{name}.h5")


def deployed(model, folder, **options):
    model.deploy(folder / "model.c")
    return Compiled(folder / "model.c", **options)


def inside(model):
    return np.array([0.37, 0.63]) @ np.asarray(model.bounds)


def drive(model, count=20):
    """Two of the model's steps at a time, from a run's start."""
    predictor = jax.tree.map(np.asarray, model._surrogate.predictor)
    initial = predictor.basis.mean + predictor.starts[0] @ predictor.basis.decoder
    swings = 0.1 * np.outer(np.sin(np.arange(count) / 3), predictor.control_ranges)
    controls = predictor.mean_control + swings if swings.size else None
    t = predictor.origin + 2 * predictor.time_step * np.arange(count)
    return t, {"controls": controls, "initial": initial}


def assert_same(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, 0, tolerance * np.nanmax(np.abs(expected)))


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    model = quick_fit(snapshots(channel_names=NAMES, param_names=["/* gain"]))
    return model, deployed(model, tmp_path_factory.mktemp("ring"))


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    model = kept("3/driven_hidden")
    return model, deployed(model, tmp_path_factory.mktemp("cell"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("2/graded", "2/missing", "2/modal", "2/transport", "3/periodic", "3/warped"),
        *(
            "3/complex_modal",
            "3/continuous",
            "3/extrapolated",
            "3/pooled",
            "3/ending",
            "3/driven_missing",
        ),
    ],
)
def test_every_kind_of_model_agrees(name, tmp_path):
    model = kept(name)
    mu, compiled = inside(model), deployed(model, tmp_path)
    t = np.linspace(*model.time_range(mu), 8)
    statuses, values, sigma = compiled.run(mu, t)
    assert statuses.min() >= 0
    assert_same(values, model.predict(mu, t))
    assert_same(sigma, model.error_estimate(mu, t), 1e-6)
    assert_same(compiled.predict(mu, t[5])[1], values[5])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["3/driven_cells", "3/driven_chaotic", "3/driven_joint"])
def test_driven_steps_equal_one_prediction(name, tmp_path):
    model = kept(name)
    mu, (t, given) = inside(model), drive(model)
    _, values, sigma = deployed(model, tmp_path).run(mu, t, **given)
    assert_same(values, model.predict(mu, t, **given))
    assert_same(sigma, model.error_estimate(mu, t, **given), 1e-6)


@pytest.mark.slow
def test_a_steady_model_with_limits_agrees_when_it_is_optimised(tmp_path):
    model = kept("3/steady")
    compiled = deployed(model, tmp_path, optimise="-O2")
    status, values, sigma = compiled.predict(mu := inside(model), 0)
    assert status == Status.OK
    assert_same(values, model.predict(mu))
    assert_same(sigma, model.error_estimate(mu), 1e-6)


def test_a_query_out_of_range_has_a_status_and_no_number(ring):
    model, compiled = ring
    assert compiled.predict([1.5], 15)[0] == Status.OK
    for mu, time, expected in [
        (2.001, 3, Status.PARAMETER_OUT_OF_RANGE),
        (1.5, 15.01, Status.TIME_OUT_OF_RANGE),
        (1.5, -0.01, Status.TIME_OUT_OF_RANGE),
        (1.5, 1e300, Status.TIME_OUT_OF_RANGE),
        (np.nan, 3, Status.BAD_INPUT),
        (1.5, np.inf, Status.BAD_INPUT),
    ]:
        status, values, sigma = compiled.predict([mu], time)
        assert status == expected and np.isnan([values, sigma]).all()
    assert compiled.call("start", None, 0.0, None, None) == Status.BAD_INPUT
    assert compiled.call("start", np.ones(1), 0.0, None, np.ones(5)) == Status.BAD_INPUT
    ends = np.zeros(2)
    assert compiled.call("time_range", np.ones(1), ends) == 0 and ends.tolist() == [0, 15]
    assert compiled.call("time_range", np.zeros(1), ends) < 0 and np.isnan(ends).all()
    compiled.memory[:] = 0
    assert compiled.answer("observe")[0] == Status.BAD_INPUT


def test_names_stay_text(ring):
    assert ring[1].names("channel") == NAMES and ring[1].names("param") == ["/* gain"]


def test_it_needs_only_mathematics_and_has_no_variables(ring, tmp_path):
    source = Path(ring[1].library._name).with_suffix(".c")
    assert [x for x in source.read_text().splitlines() if x.startswith("#include")] == [
        '#include "model.h"',
        "#include <math.h>",
    ]
    if not shutil.which("nm"):
        pytest.skip("There is no nm.")
    subprocess.run(["cc", "-c", "-fno-pic", source, "-o", tmp_path / "model.o"], check=True)
    symbols = subprocess.run(["nm", tmp_path / "model.o"], capture_output=True, text=True).stdout
    assert {line.split()[-2].upper() for line in symbols.splitlines()} == {"T", "R", "U"}
    assert "alloc" not in symbols


@pytest.mark.slow
def test_a_bad_step_lasts_until_the_next_start(cell):
    model, compiled = cell
    mu, control = inside(model), np.zeros(1)
    for dt, given in [(-1.0, control), (1e300, control), (0.1, None), (0.1, control * np.nan)]:
        assert compiled.call("start", mu, 0.0, control, None) == Status.OK
        assert compiled.call("step", dt, given) == Status.BAD_INPUT
        assert compiled.call("step", 0.1, control) == Status.BAD_INPUT
        assert np.isnan(compiled.answer("observe")[1]).all()


@pytest.mark.slow
def test_controls_that_no_run_had_make_it_a_guess(cell):
    model, compiled = cell
    mu, (t, given) = inside(model), drive(model)
    usual, _, sigma = compiled.run(mu, t, **given)
    statuses, _, larger = compiled.run(mu, t, 100 * given["controls"])
    assert Status.GUESS not in usual and statuses[-1] == Status.GUESS
    assert (larger[-1] > 10 * sigma[-1]).all()
    # These are zero at each of the model's own steps.
    fine = t[0] + (t[1] - t[0]) / 8 * np.arange(40)
    between = 0.5 * np.sin(np.pi / 2 * np.arange(40))[:, None]
    assert compiled.run(mu, fine, between)[0][-1] == Status.GUESS
    assert compiled.run(mu, fine, 0 * between)[0][-1] != Status.GUESS


@pytest.mark.slow
def test_a_status_judges_one_time_and_a_warning_all_of_them(tmp_path):
    model = kept("3/warped")
    mu = np.array([0.03, 0.97]) @ np.asarray(model.bounds)
    t = np.linspace(*model.time_range(mu), 16)
    statuses = deployed(model, tmp_path).run(mu, t)[0]
    assert statuses.tolist() == [Status.OK] * 15 + [Status.UNTRUSTED]
    with warnings.catch_warnings(action="error"):
        model.predict(mu, t)
    with pytest.warns(jaxdmd.AccuracyWarning, match="cannot be trusted"):
        model.predict(mu, t[-1:])


@pytest.mark.slow
def test_a_quiet_run_is_judged_by_the_training_runs_and_in_python_by_itself(cell):
    model, compiled = cell
    mu, (t, given) = inside(model), drive(model)
    assert (compiled.run(mu, t, **given)[0] == Status.OK).all()
    with pytest.warns(jaxdmd.AccuracyWarning, match=r"expected error is 3\d %"):
        model.predict(mu, t, **given)


def test_what_cannot_be_deployed_is_refused(ring, tmp_path, monkeypatch):
    model = ring[0]
    with pytest.raises(ValueError, match="runs a DMD at each query.* Fit without route="):
        kept("3/interpolate_first").deploy(tmp_path / "a.c")
    with pytest.raises(ValueError, match=r"End the name in \.c, \.fmu or \.html"):
        model.deploy(tmp_path / "a.onnx")
    with pytest.raises(ValueError, match="Only a page"):
        model.deploy(tmp_path / "a.c", test=snapshots())
    with pytest.raises(ValueError, match="no error estimate"):
        dataclasses.replace(model, _uncertainty=None).deploy(tmp_path / "a.c")
    (tmp_path / "a.h").write_text("/* mine */")
    with pytest.raises(FileExistsError, match="is not one"):
        model.deploy(tmp_path / "a.c")
    monkeypatch.setattr(c_files, "C_SOURCE", c_files.C_SOURCE._replace(constants=100))
    with pytest.raises(ValueError, match=r"at most 100\. .*select"):
        model.deploy(tmp_path / "b.c")
    assert [x.name for x in tmp_path.iterdir()] == ["a.h"]


@pytest.mark.parametrize(
    ("stem", "name"), [("my cell-2", "my_cell_2"), ("2d", "model_2d"), ("run", "model_run")]
)
def test_any_file_name_gives_names_in_c(stem, name):
    assert c_files.identifier(stem) == name


@pytest.mark.slow
def test_the_example_in_the_manual(cell, tmp_path):
    model, page = cell[0], (FILES.parents[1] / "docs" / "deploying.md").read_text()
    model.deploy(tmp_path / "cell.c")
    (tmp_path / "main.c").write_text(page.split("```c\n")[1].split("```")[0])
    subprocess.run(["cc", "main.c", "cell.c", "-lm", "-o", "main"], cwd=tmp_path, check=True)
    lines = subprocess.run(tmp_path / "main", capture_output=True, text=True, check=True).stdout
    expected = model.predict(1.5, 0.5 * np.arange(11), controls=0.05 * np.arange(11))
    assert_same(np.loadtxt(lines.splitlines())[:, 0], expected[1:, 0])
