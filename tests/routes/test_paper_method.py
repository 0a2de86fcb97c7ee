"""`fit_paper` and the DMD variants against a literal transcription of the paper."""

from functools import partial

import numpy as np
import paper_algorithms as paper
import pytest
from comparisons import assert_close, assert_parallel, matching
from problems import DT, MU, PARAMS, QUERY, TIMES, UNTIL, pulse, ring, snapshots

import jaxdmd

STEPS = 12
# Far enough apart for the printed shape factor, 1/30, to give a regular matrix.
POINTS = np.array([[0.0, 10], [40, 0], [90, 30], [20, 60], [60, 50], [100, 90], [30, 100]])
POINT = np.array([47.0, 33.0])
AS_PRINTED = jaxdmd.RBF(shape=1 / 30, scale="none", degree=-1)


def cubes(state):
    return (state[None] ** np.arange(1, 4)[:, None]).ravel()


METHODS = {
    "exact": (jaxdmd.ExactDMD, paper.exact_dmd),
    "projected": (jaxdmd.ProjectedDMD, partial(paper.exact_dmd, projected=True)),
    "extended": (
        partial(jaxdmd.ExtendedDMD, dictionary=cubes),
        partial(paper.extended_dmd, dictionary=cubes),
    ),
    "gaussian": (
        partial(jaxdmd.KernelDMD, width=2.0),
        partial(paper.kernel_dmd, f=lambda x, y: np.exp(-np.sum((x - y) ** 2) / 2.0**2)),
    ),
    "polynomial": (
        partial(jaxdmd.KernelDMD, kernel="polynomial", degree=3),
        partial(paper.kernel_dmd, f=lambda x, y: (1 + y @ x) ** 3),
    ),
}
CUTS = {"number": {"rank": 6}, "energy": {"tolerance": 0.02}}


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("method", METHODS)
def test_one_run(method, cut):
    ours, theirs = METHODS[method]
    run = pulse(MU, TIMES)
    dynamics, expected = ours(**CUTS[cut]).fit(run, DT), theirs(run.T, STEPS, **CUTS[cut])

    assert len(dynamics.eigenvalues) == len(expected.eigenvalues)
    order = matching(dynamics.eigenvalues, expected.eigenvalues)
    assert_close(dynamics.eigenvalues[order], expected.eigenvalues, 1e-8)
    assert_parallel(dynamics.modes[:, order], expected.modes, 1e-8)
    assert_close(dynamics.forecast(STEPS), expected.forecast.T, 1e-8)
    if expected.eigenfunctions is not None:
        # An eigenfunction and its mode may trade a factor; their product is fixed.
        terms = dynamics.eigenfunctions(run)[:, None, order] * dynamics.modes[None, :, order]
        assert_close(terms, expected.eigenfunctions[:, None] * expected.modes[None], 1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
@pytest.mark.parametrize(
    ("method", "cut"),
    [
        ("exact", "energy"),
        ("projected", "number"),
        ("extended", "number"),
        ("gaussian", "energy"),
        ("polynomial", "number"),
    ],
)
def test_parametric_framework(method, cut):
    ours, theirs = METHODS[method]
    # Fields of unequal size, which the paper's method must leave unscaled.
    data = snapshots(
        lambda mu, t: pulse(1 + mu[0] / 100, t) * np.repeat([1, 0.1 + mu[1] / 500], 6),
        POINTS,
        fields={"left": slice(0, 6), "right": slice(6, 12)},
    )
    times = DT * np.arange(len(TIMES) + STEPS)
    model = jaxdmd.fit_paper(data, times[-1], rbf=AS_PRINTED, dmd=ours(**CUTS[cut]))
    window, expected = paper.parametric_dmd(
        POINTS, data.states.swapaxes(1, 2), POINT, 1 / 30, partial(theirs, steps=STEPS, **CUTS[cut])
    )

    assert_close(model.predict(POINT, times), np.hstack([window, expected.forecast]).T, 1e-8)
    found = model.spectrum(POINT).eigenvalues
    assert len(found) == len(expected.eigenvalues)
    assert_close(found[matching(found, expected.eigenvalues)], expected.eigenvalues, 1e-8)


def test_defaults_keep_the_papers_method_and_reach_its_accuracy():
    model = jaxdmd.fit_paper(snapshots(ring, PARAMS), UNTIL)
    assert (model.route, model.clock) == ("interpolate_first", "physical")
    assert (model.rbf.kernel, model.rbf.degree) == ("inverse_multiquadric", -1)
    assert isinstance(model.dmd, jaxdmd.KernelDMD)
    errors = jaxdmd.metrics.time_average_error(ring(MU, QUERY), model.predict(MU, QUERY))
    assert errors.max() < 0.01
