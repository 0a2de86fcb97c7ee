"""The pooled route, against SciPy's solutions of nonlinear systems."""

import dataclasses
import functools
import itertools

import jax
import numpy as np
import pytest
from comparisons import assert_close
from fitted import assert_predicts, fit_of, prepared, solved

import jaxdmd
from jaxdmd.dmd.pooled import PooledRegression
from jaxdmd.routes.contract import Settings
from jaxdmd.routes.pooled.route import Pooled

T, LATER, MUS = np.linspace(0, 30, 151), np.linspace(0, 40, 201), np.linspace(-0.2, 0.6, 6)
KERNEL = {"route": "pooled", "dmd": jaxdmd.KernelDMD(affine=True, relift=True, landmarks=300)}


def landau(mu, t):
    """Decays below 0, and above it grows into a cycle whose frequency follows its amplitude."""
    return solved(lambda _, z: (mu + 1j - (1 - 2j) * abs(z) ** 2) * z, [0.05 + 0j], t)


@functools.cache
def model():
    return fit_of(landau, MUS, T, LATER[-1], **KERNEL)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, KERNEL], ids=["plain", "kernel"])
def test_it_crosses_a_bifurcation_in_complex_data(settings):
    found = model() if settings else fit_of(landau, MUS, T, LATER[-1])
    assert found.route == "pooled"
    assert_predicts(found, landau, (0.2, 0.35, 0.53), LATER, 0.01)


@pytest.mark.slow
def test_the_kernel_wins_where_no_polynomial_fits_and_a_table_is_only_fair():
    def damped_far_out(mu, t):
        return solved(
            lambda _, x: [x[1], -x[0] + (mu * np.exp(-(x[0] ** 2)) - 1) * x[1]], [1, 0], t
        )

    t = np.linspace(0, 37.5, 301)
    found = fit_of(damped_far_out, np.linspace(0.8, 2, 8), t[:201], t[-1])
    assert (found.route, type(found.dmd)) == ("pooled", jaxdmd.KernelDMD)
    assert dict(found.validation.routes)["forecast_first"] < 0.05
    assert_predicts(found, damped_far_out, (0.88, 1.3, 1.76), t, 0.002)


@pytest.mark.slow
def test_its_settings_give_the_same_model():
    settings = {key: getattr(model(), key) for key in ("rbf", "dmd", "clock", "route")}
    again = fit_of(landau, MUS, T, LATER[-1], **settings)
    assert_close(again.predict(0.35, LATER), model().predict(0.35, LATER), 1e-9)


@pytest.mark.parametrize(("decay", "is_lost"), [(0.0, False), (0.05, True)])
def test_runs_that_keep_reaching_new_states_leave_no_hope(decay, is_lost):
    mus, t = np.linspace(1, 1.2, 5), T[:101]
    states = np.array([np.exp((1j * mu - decay) * t)[:, None] for mu in mus])
    cleaned, alignments = prepared(jaxdmd.Snapshots(mus, t, np.tanh(states.view(float))), 60.0)
    [candidate] = Pooled(Settings(progress=False)).candidates(cleaned, alignments)
    _, of_new_states = candidate.lower_bounds()
    assert (of_new_states > 0) == is_lost


@pytest.mark.slow
def test_initial_states_as_parameters_seen_by_one_sensor():
    def angle(mu, t):
        return solved(lambda _, y: [y[1], -np.sin(y[0]) - 0.1 * y[1]], mu, t)[:, :1]

    starts = list(itertools.product(np.linspace(0.5, 1.7, 4), np.linspace(-0.6, 0.6, 3)))
    found = fit_of(angle, np.array(starts), T, LATER[-1], **KERNEL)
    assert found.dmd.delays > 1
    assert_predicts(found, angle, [(0.7, 0.2), (1.5, -0.3)], LATER, 0.02)


def test_a_trajectory_that_leaves_the_data_warns_stays_finite_and_has_a_large_estimate(tmp_path):
    surrogate = model()._surrogate
    # Push the state outwards at each step, as an unstable model would.
    step = surrogate.predictor.increments.at[1, 0].add(50.0)
    unstable = dataclasses.replace(
        surrogate, predictor=dataclasses.replace(surrogate.predictor, increments=step)
    )
    dataclasses.replace(model(), _surrogate=unstable).save(tmp_path / "model.h5")
    broken = jaxdmd.load(tmp_path / "model.h5")
    for query in (broken.predict, lambda mu, t: broken.sweep([mu], t)):
        with pytest.warns(jaxdmd.AccuracyWarning, match="leaves the states that the runs visited"):
            assert np.isfinite(query(0.35, LATER)).all()
    error = np.linalg.norm(jax.jit(broken.predict)(0.35, LATER) - landau(0.35, LATER))
    assert 1 / 3 < np.linalg.norm(broken.error_estimate(0.35, LATER)) / error < 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dmd": jaxdmd.ExactDMD(2)}, "'pooled' cannot serve.*must be a Gaussian KernelDMD"),
        ({"clock": "warped"}, "needs even steps"),
    ],
)
def test_settings_that_it_cannot_use_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        fit_of(landau, MUS, T, LATER[-1], route="pooled", **settings)


def test_leaving_rows_out_gives_the_ridge_regression_on_the_others():
    random = np.random.default_rng(0)
    points, targets, ridge = random.normal(size=(90, 3)), random.normal(size=(90, 2)), 1e-3
    regression = PooledRegression.of(points, np.ones(3), np.zeros((2, 2)), 20)
    (found,), (errors,) = regression.without(np.arange(30), targets, np.array([ridge]))
    features = np.asarray(regression.dictionary(points))
    system = np.vstack([features[30:], ridge * np.linalg.norm(features, 2) * np.eye(24)])
    expected = np.linalg.lstsq(system, np.pad(targets[30:], ((0, 24), (0, 0))))[0]
    assert_close(found, expected, 1e-7)
    assert_close(errors, ((features[:30] @ expected - targets[:30]) ** 2).sum(axis=0), 1e-7)
