"""`jaxdmd demo`, and the parts of the reproduction that guard its cache and its page."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks import pages
from benchmarks.paper import cache, search, tables
from jaxdmd.cli import demo, demonstration, main, paper_examples
from jaxdmd.systems import Battery, System

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def runs(monkeypatch):
    """Stands in for the computation, and lists what it was asked for."""
    asked = []

    def demonstrate(study, method, small):
        asked.append((study.name, method, small))
        return Figure()

    monkeypatch.setattr(demonstration, "demonstrate", demonstrate)
    return asked


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "method", "route", "bound"),
    [
        ("fitzhugh-nagumo", "paper", "interpolate_first", 6.0),
        ("ferrocyanide", "tuned", "forecast_first", 0.2),
        ("battery", "paper", "interpolate_first", 0.03),
    ],
)
def test_a_small_demo_predicts_and_plots(study, method, route, bound, capsys):
    assert main(["demo", study, "--small", "--method", method]) == 0
    out, err = capsys.readouterr()
    count = len(paper_examples.STUDIES[study](True).test_params)
    averages = re.findall(r"^  [\d.]+ +(\S+) % +\S+ %$", out, re.MULTILINE)[:count]
    assert len(averages) == count and max(map(float, averages)) < bound
    assert route in out and "compiling" in out
    assert "\r" not in out + err, "a progress bar off a terminal"
    assert Path(f"jaxdmd-{study}.png").read_bytes().startswith(PNG)


def test_the_default_runs_twice_and_overwrites_nothing(runs):
    mine = Path("jaxdmd-fitzhugh-nagumo.png")
    mine.write_text("mine")
    assert main(["demo"]) == main(["demo"]) == 0
    assert runs == [("fitzhugh-nagumo", "tuned", False)] * 2
    assert mine.read_text() == "mine"
    assert Path("jaxdmd-fitzhugh-nagumo-3.png").read_bytes().startswith(PNG)


def test_force_overwrites(runs):
    Path("plot.png").write_text("mine")
    assert main(["demo", "-o", "plot.png", "--force"]) == 0
    assert Path("plot.png").read_bytes().startswith(PNG)


def test_a_failed_save_leaves_the_old_plot(runs, folder, monkeypatch):
    def fail(figure, path, **options):
        Path(path).write_bytes(PNG)
        raise OSError("No space left on device")

    monkeypatch.setattr(Figure, "savefig", fail)
    Path("plot.png").write_text("mine")
    assert main(["demo", "-o", "plot.png", "--force"]) == 1
    assert [path.read_bytes() for path in folder.iterdir()] == [b"mine"]


@pytest.mark.parametrize(
    ("output", "remedy"), [("mine.png", "--force"), ("no/plot.png", "no folder"), ("a.txt", ".png")]
)
def test_a_bad_output_is_refused_before_any_work(runs, output, remedy, capsys):
    Path("mine.png").write_text("mine")
    assert main(["demo", "--output", output]) == 1
    assert remedy in capsys.readouterr().err
    assert not runs and Path("mine.png").read_text() == "mine"


@pytest.mark.parametrize("argv", [[], ["demo", "heat"], ["demo", "--method", "best"]])
def test_bad_arguments_give_the_usage(argv, capsys):
    with pytest.raises(SystemExit) as stop:
        main(argv)
    assert stop.value.code == 2 and "usage: jaxdmd" in capsys.readouterr().err


def test_the_command_turns_64_bit_mode_on(runs):
    jax.config.update("jax_enable_x64", False)
    try:
        main(["demo"])
        assert jnp.zeros(1).dtype == np.float64
    finally:
        jax.config.update("jax_enable_x64", True)


def test_help_lists_the_studies_without_importing_jax_or_plots():
    script = """
import atexit, sys
atexit.register(lambda: print("imported:", {"jax", "matplotlib"} & set(sys.modules)))
from jaxdmd.cli import main
main(["demo", "--help"])
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0 and "imported: set()" in result.stdout
    assert tuple(paper_examples.STUDIES) == demo._STUDIES
    assert all(name in result.stdout for name in paper_examples.STUDIES)


@pytest.mark.parametrize("name", ["fitzhugh-nagumo", "battery"])
def test_the_mended_settings_are_validated_away_from_the_test_parameters(name):
    study = paper_examples.STUDIES[name](False)
    assert repr(study.dmd) in map(repr, search.candidates(study))
    points = search.validation_points(study)
    assert not np.isclose(points[:, None], study.test_params, rtol=1e-4).any()


def test_an_offset_flatters_the_papers_measure_but_not_the_swing():
    truth = 100 + np.array([0.0, 1, 0, -1])[None, :, None]
    flat = np.full_like(truth, 100)
    assert paper_examples.errors(truth, flat).max() == pytest.approx(1 / 101)
    assert paper_examples.errors(truth, flat, of_swing=True).max() == 1


class Decay(System):
    rate: float = 1.0

    def initial_state(self):
        return jnp.ones(1)

    def rhs(self, t, y):
        return -self.rate * y


def test_the_cache_simulates_only_what_is_missing_or_damaged(folder):
    study = dataclasses.replace(
        paper_examples.ferrocyanide(True), system=Decay(), params=np.ones(3).cumsum()
    )
    first = cache.training_runs(study, folder)
    damaged = next(folder.rglob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    second = cache.training_runs(study, folder)
    assert (first.cached, second.cached) == (0, 2)
    np.testing.assert_array_equal(first.data.states, second.data.states)
    assert cache.training_runs(study, folder, fresh=True).cached == 0


def test_the_cache_key_follows_constants_mesh_parameter_and_times():
    t = np.arange(3.0)
    cells = (Battery(), Battery(soc=0.4), Battery(refine=2), Battery(rtol=1e-3))
    keys = [cache.key(cell, 1.0, t) for cell in cells]
    keys += [cache.key(Battery(), 2.0, t), cache.key(Battery(), 1.0, 2 * t)]
    assert len(set(keys)) == len(keys) and keys[0] == cache.key(Battery(), 1.0, t)


def test_an_interrupted_write_leaves_the_old_file(folder):
    path = folder / "page"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), cache.replacing(path) as file:
        file.write(b"ne")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(folder.iterdir()) == [path]


def test_only_the_text_between_markers_is_rewritten():
    page = "before\n<!-- begin a -->\nold\n<!-- end a -->\nafter\n"
    assert pages.rewrite(page, {"a": "new"}) == page.replace("old", "new")
    with pytest.raises(ValueError, match="no place for 'b'"):
        pages.rewrite(page, {"b": "new"})


def test_break_even_is_the_first_query_count_that_saves_time():
    assert tables.break_even(10.0, solve=3.0, query=1.0) == "6"
    assert tables.break_even(10.0, solve=1.0, query=3.0) == "never"
