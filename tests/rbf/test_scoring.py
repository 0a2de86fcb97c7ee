"""The scores of rival RBFs: by NumPy, in batches, and from what is kept."""

import contextlib
import weakref

import jax
import numpy as np
import pytest
from accelerator import as_accelerator
from comparisons import assert_close

from jaxdmd import RBF, tune_rbf
from jaxdmd.rbf import scoring, tuner
from jaxdmd.rbf.scoring import FORMS, Rival, scores
from jaxdmd.rbf.targets import compress
from jaxdmd.utils.checks import is_traced

POINTS = np.random.default_rng(0).uniform(1, 3, (14, 2))
# With a near repeat, which is left out together with its twin.
POINTS[1] = POINTS[0] + 0.005
RIVALS = [
    *(Rival(kernel, (2.0, 3.0), ("log", "linear"), 2, order=order) for kernel, order in FORMS),
    Rival("gaussian", (2.0, 1.0), ("none", "log"), -1, smoothing=1e-3),
    Rival("multiquadric", (3.0, 3.0), ("linear", "linear"), 0),
]


def targets_on(points, speeds=(1.0,)):
    return compress(points, [np.sin(x * points) for x in speeds], points.sum(axis=1))


def test_one_compilation_gives_numpys_scores_for_all_rivals_and_neighbouring_sizes(monkeypatch):
    cases = [(POINTS, (1.0, 2.0)), (POINTS[:12], (3.0,))]
    expected = [scores(RIVALS, targets_on(*case)) for case in cases]
    traces, function = [], scoring.Problem.loss

    def counted(problem, *, forms):
        traces.extend([forms] * is_traced(problem))
        return function(problem, forms=forms)

    monkeypatch.setattr(scoring.Problem, "loss", counted)
    # The last two rivals fill no batch.
    with as_accelerator((len(RIVALS) - 2,)):
        assert_close([scores(RIVALS, targets_on(*case)) for case in cases], expected, 1e-6)
        assert_close(scores(RIVALS[::-1], targets_on(*cases[0])), expected[0][::-1], 1e-6)
    assert len(traces) == 1


def test_the_maps_have_the_errors_of_the_interpolation_that_is_kept():
    nodes = targets_on(POINTS).nodes
    assert len(nodes.design.singles.batches) == 2
    for rival in RIVALS:
        expected = rival.rbf._cardinal(POINTS).leave_out(nodes.design.singles).to_errors
        assert_close(scoring._error_maps([rival], nodes, FORMS).to_errors[0], expected, 1e-6)


def test_other_values_reuse_the_solved_systems_until_no_search_holds_them(monkeypatch):
    points = POINTS + 1
    expected = scores(RIVALS, targets_on(points, (2.0,)))
    first = targets_on(points)
    scores(RIVALS, first)
    monkeypatch.setattr(scoring, "error_maps", None)
    assert_close(scores(RIVALS, targets_on(points.copy(), (2.0,))), expected, 1e-12)
    nodes = weakref.ref(first.nodes)
    del first
    assert nodes() is None


@pytest.mark.parametrize("mode", [contextlib.nullcontext, lambda: as_accelerator((3,))])
def test_a_rival_that_fails_spares_the_others(mode):
    broken = RIVALS[0]._replace(shape=(np.nan, 1.0))
    with mode():
        found = scores([broken, RIVALS[0]], targets_on(POINTS))
    assert found[0] == np.inf
    assert_close(found[1:], scores(RIVALS[:1], targets_on(POINTS)), 1e-9)


def test_the_tuner_gets_the_same_shapes_for_neighbouring_sizes_kernels_and_tails(monkeypatch):
    calls = []

    def recorded(*arguments, **settings):
        calls.append((settings, [(x.shape, x.dtype) for x in jax.tree.leaves(arguments)]))
        return np.zeros((1, 2)), np.zeros(1)

    monkeypatch.setattr(tuner, "_path", recorded)
    tune_rbf(POINTS[2:], POINTS[2:] ** 2, RBF("gaussian", 2.0, degree=-1))
    tune_rbf(POINTS[4:], POINTS[4:, 0], RBF("multiquadric", [1, 2], scale="log", degree=2))
    assert calls[0] == calls[1]
