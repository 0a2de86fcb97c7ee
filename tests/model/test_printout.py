"""The printout leads with the error, the range and the warnings, for every kind of model."""

import ast
import dataclasses
import functools
from pathlib import Path

import numpy as np
import pytest
from printouts import rows_of, shown

import jaxdmd
from jaxdmd.model.printout import _WARNINGS

FILES = Path(__file__).parents[1] / "files"
KEPT = sorted(str(path.relative_to(FILES).with_suffix("")) for path in FILES.glob("version*/*.h5"))
ORDER = [
    *("expected error", "by field"),
    *("parameters", "controls", "time step", "initial", "times", "trusted until"),
    *("limits", "always missing", "warning", "note"),
    *("method", "routes tried", "validation", "noise"),
]
# Saved models hold these phrases. So a reworded warning adds a phrase, and the old one stays, with
# None for the module that writes it.
WRITERS = {
    "disagrees with its neighbours": "routes/aligned/suspects.py",
    "So time_range is rough": "routes/aligned/report.py",
    "reaches in no run": "encoding/transport/stage.py",
    "as under feedback": "routes/driven/report.py",
    "were put on one even step": "routes/driven/report.py",
    "after a very fast start": "encoding/cleaning/stage.py",
    "An earlier release made this model": "model/version1.py",
    "The system is chaotic": "routes/driven/report.py",
    "The basis is capped": "encoding/cleaning/stage.py",
}


@functools.cache
def kept(name):
    return jaxdmd.load(FILES / f"{name}.h5")


def with_validation(model, **changes):
    return dataclasses.replace(model, validation=dataclasses.replace(model.validation, **changes))


@pytest.mark.slow
@pytest.mark.parametrize("name", KEPT)
def test_every_kind_of_model_shows_the_same_order_and_no_settings(name):
    model = kept(name)
    rows = rows_of(model)
    places = [ORDER.index(label) for label, _ in rows]
    assert places == sorted(places) and places[0] == 0
    text = " ".join(text for _, text in rows)
    assert "rank=" not in text and all(note in text for note in model.validation.notes)
    assert max(map(len, repr(model).splitlines()[1:])) <= 100


def test_a_driven_model_shows_its_fields_and_the_range_of_its_controls():
    assert shown(kept("version3/driven_joint"), "by field") == "b: 2.6 % a: 0.56 %"
    t = np.linspace(0, 20, 161)
    force, x = np.clip(2 * np.sin(t) + np.cos(2.3 * t), -1, 1.5), np.zeros(len(t))
    for k in range(1, len(t)):
        x[k] = 0.8 * x[k - 1] + 0.2 * force[k]
    data = jaxdmd.Snapshots(
        None, t, x[None, :, None], controls=force[None, :, None], control_names=["force"]
    )
    model = jaxdmd.fit(data, dmd=jaxdmd.DrivenDMD(rank=1, delays=1, degree=1))
    assert shown(model, "controls") == "force in [-1, 1.5]"


@pytest.mark.parametrize(
    ("name", "problem", "remedy"),
    [
        ("version1/kernel", "An earlier release", "fit again"),
        ("version2/suspect", "run 4 (parameter 1.5) disagrees", "fit without it"),
        ("version3/driven_cells", "passes 20 %.", "Add controls"),
        ("version3/driven_chaotic", "is chaotic", "shorter time"),
        ("version3/interpolate_first", "in part of the range", "Add runs"),
        ("version3/warped", "passes 20 %.", "an earlier until"),
    ],
)
def test_a_warning_says_what_to_do(name, problem, remedy):
    warning = shown(kept(name), "warning")
    assert problem in warning and remedy in warning


def messages_in(module):
    """Its strings but the docstrings, with those that span lines joined."""
    nodes = list(ast.walk(ast.parse((Path(jaxdmd.__file__).parent / module).read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    return [str(x.value) for x in nodes if isinstance(x, ast.Constant) and x not in docstrings]


@pytest.mark.parametrize("phrase", sorted({*WRITERS, *_WARNINGS}))
def test_a_warning_is_worded_as_the_printout_knows_it(phrase):
    if module := WRITERS[phrase]:
        assert sum(phrase in message for message in messages_in(module)) == 1
    model = with_validation(kept("version3/steady"), notes=(f"{phrase}.", "A remark."))
    assert phrase in shown(model, "warning") and shown(model, "note") == "A remark."


def test_a_sound_model_has_no_warning_and_an_error_that_is_no_number_has_one():
    model = kept("version3/steady")
    assert not shown(model, "warning")
    warning = shown(with_validation(model, expected=np.nan), "warning")
    assert "Add runs" in warning and "until" not in warning


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
def test_vectors_beyond_max_basis_are_said_to_be_those_of_several_bases():
    mus, x = np.linspace(1, 3, 8)[:, None], np.linspace(0, 1, 6)[None]
    states = np.hstack([mus**6 * np.sin(x + 1), np.cos(3 * x) / mus**3])
    data = jaxdmd.Snapshots(mus, None, states, fields={"a": slice(0, 6), "b": slice(6, 12)})
    method = shown(jaxdmd.fit(data, max_basis=2), "method")
    assert method.endswith("4 basis vectors in 2 bases, one a field")
