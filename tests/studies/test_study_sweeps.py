"""Studies of design sweeps: steady runs, runs that end, and parameters by name or below zero."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from study_problems import CUBIC, SQUARE, T, grid, linear, model_of

import jaxdmd
from jaxdmd import AccuracyWarning, calibrate, propagate, refine, sobol_indices, suggest
from jaxdmd.studies.box import box_of

X = np.linspace(0, 1, 60)
# Of two results of unlike size, and of a profile that the parameters do not move at X = 0.
SCALARS = np.array([[2.0, 1.0], [0.0, 1e-6]])
PROFILE = np.column_stack([np.sin(np.pi * X), X**2])
INPUTS = {"b": stats.uniform(1, 1), "a": stats.uniform(1, 2)}


@functools.cache
def steady(name):
    scalars = name == "scalars"
    labels = (
        {"channel_names": ["capacity", "delay"]} if scalars else {"fields": {"u": slice(0, 60)}}
    )
    states = SQUARE @ (SCALARS if scalars else PROFILE).T
    data = jaxdmd.Snapshots(SQUARE, None, states, param_names=["a", "b"], **labels)
    return jaxdmd.fit(data, rbf=CUBIC)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: propagate(model, INPUTS),
        lambda model: propagate(model, None, INPUTS),
        lambda model: propagate(model, inputs=INPUTS),
    ],
)
def test_propagation_through_a_steady_model(call):
    found = call(steady("scalars"))
    assert_allclose(found.mean, SCALARS @ [2, 1.5], rtol=1e-5)
    assert_allclose(found.std, (SCALARS**2 @ [4 / 12, 1 / 12]) ** 0.5, rtol=1e-3)
    assert found.quantiles.shape == (3, 2) and found.surrogate_error.shape == (2,)
    assert found.t is None and found.ended is None and "time" not in repr(found)
    assert [x.get_text() for x in found.plot().get_xticklabels()] == ["capacity", "delay"]


def test_sobol_indices_of_steady_results_and_of_a_field():
    found = sobol_indices(steady("scalars"), INPUTS)
    assert_allclose(found.first_order, [[16 / 17, 0], [1 / 17, 1]], atol=2e-3)
    assert_array_equal(found.overall_total_order, found.total_order)
    heights = [bar.get_height() for bar in found.plot("delay").patches]
    assert_allclose(heights, [0, 1, 0, 1], atol=2e-3)

    found = sobol_indices(steady("profile"))
    parts = PROFILE.T**2
    assert_allclose(found.total_order[:, 1:], parts[:, 1:] / parts[:, 1:].sum(0)[None], atol=2e-3)
    name, share = repr(found).splitlines()[2].split()[:2]
    assert name == "u" and float(share) == pytest.approx(parts[0].sum() / parts.sum(), abs=2e-3)
    assert_array_equal(found.plot("u").lines[0].get_ydata(), found.total_order[0])


@pytest.mark.slow
def test_calibration_to_a_steady_field_is_least_squares():
    observed = PROFILE @ [1.4, 2.2] + 0.01 * np.random.default_rng(0).normal(size=60)
    best, (squares,), *_ = np.linalg.lstsq(PROFILE, observed)
    errors = np.diagonal(np.linalg.inv(PROFILE.T @ PROFILE) * squares / 58) ** 0.5
    found = calibrate(steady("profile"), observed)
    assert_allclose(found.params, best, rtol=1e-6)
    assert_allclose(found.standard_errors, errors, rtol=0.02)
    assert found.predicted.shape == found.observed.shape == (60,) and not found.notes
    assert_array_equal(found.plot().lines[1].get_ydata(), observed)
    with pytest.warns(AccuracyWarning, match="No parameter in the range explains"):
        calibrate(steady("profile"), observed + 0.1 * np.sin(12 * X))


@pytest.mark.slow
def test_calibration_to_results_by_name_and_to_repeats():
    model, noise = steady("scalars"), {"delay": 1e-8, "capacity": 0.01}
    for observed in ({"delay": 2e-6, "capacity": 5}, pd.Series({"delay": 2e-6, "capacity": 5})):
        assert_allclose(calibrate(model, observed, noise=noise).params, [1.5, 2], rtol=1e-6)
    found = calibrate(model, None, {"capacity": [4.9, 5.1] * 2}, noise=0.1, bounds={"b": 2})
    assert_allclose(found.params, [1.5, 2], rtol=1e-6)
    assert_allclose(found.standard_errors, [0.1 / 2 / 2, 0], rtol=0.01)
    assert found.observed.shape == (4, 2) and found.predicted.shape == (2,) and found.plot()


@pytest.mark.parametrize("wrap", [tuple, np.array, lambda x: (None, x), lambda x: x[0]])
def test_refining_steady_runs(wrap):
    def results(mu):
        return np.array([np.exp(mu[0]), mu[0] ** 2])

    count = 1 if np.isscalar(wrap([1.0, 2.0])) else 2
    first = [results([x])[:count] for x in (0.0, 0.4, 1.0)]
    data = jaxdmd.Snapshots([0, 0.4, 1], None, np.squeeze(first))
    fit = functools.partial(jaxdmd.fit, rbf=jaxdmd.RBF("cubic"))
    found = refine(lambda mu: wrap(results(mu)), data, budget=4, batch=4, fit=fit)
    assert len(found.data) == 7 and found.data.steady and not found.failures
    assert_allclose(found.model.predict(0.55), results([0.55])[:count], rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: propagate(steady("scalars"), T, INPUTS), ValueError, "Leave t out"),
        (lambda: calibrate(steady("scalars"), [0.0], [1, 2]), ValueError, "Leave t out"),
        (lambda: calibrate(steady("scalars"), [1, 2, 3]), ValueError, "calls for 2 numbers"),
        (lambda: calibrate(steady("scalars"), {"power": 1}), ValueError, "names .'power'"),
        (lambda: propagate(model_of("linear"), inputs=INPUTS), TypeError, "t is missing"),
        (lambda: calibrate(model_of("linear"), linear([2, 2])), TypeError, "observed is missing"),
        (lambda: suggest(model_of("linear"), bounds={"c": (1, 2)}), ValueError, "names .'c'"),
        (lambda: suggest(model_of("linear"), bounds={"a": (1, 2, 3)}), ValueError, "fixed value"),
        (lambda: suggest(model_of("linear"), pending={"a": 1}), ValueError, "lacks .'b'"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def held(rate, t):
    return rate * (7 - np.minimum(rate * t, 6))


@pytest.mark.slow
def test_runs_that_have_ended_hold_their_last_state_and_are_counted():
    t, rates = np.array([8.0, 1.0, 4.0, 5.0]), np.linspace(1, 2, 4001)
    found = propagate(model_of("ending"), t)
    expected = held(rates[None], t[:, None])
    assert_allclose(found.mean[:, 0], expected.mean(axis=1), rtol=2e-3)
    assert_allclose(found.std[:, 0], expected.std(axis=1), rtol=1e-2)
    assert_allclose(found.ended, np.clip(2 - 6 / t, 0, 1), atol=2e-3)
    assert np.isfinite(found.surrogate_error).all() and "have ended by t = 8" in repr(found)
    assert_allclose(sobol_indices(model_of("ending"), t).ended, found.ended, atol=2e-3)
    assert "share of runs ended" in found.plot().get_legend_handles_labels()[1]
    with pytest.raises(ValueError, match="valid from 0 on"):
        propagate(model_of("ending"), [-1.0, 8.0])


@pytest.mark.slow
def test_calibration_to_a_record_that_outlasts_the_run():
    t = np.linspace(0, 7, 15)
    found = calibrate(model_of("ending"), t, held(1.6, t), noise=0.01)
    assert found.params[0] == pytest.approx(1.6, rel=1e-3) and not found.notes
    assert_array_equal(found.ended, t > 6 / 1.6)
    assert "ends before the last 7" in repr(found)
    # This one goes on falling, as no run does.
    with pytest.warns(AccuracyWarning) as caught:
        calibrate(model_of("ending"), t, 1.6 * (7 - 1.6 * t), noise=0.01)
    assert "No parameter in the range explains" in str(caught[0].message)


@pytest.mark.slow
def test_refining_runs_that_end_within_limits():
    def simulate(mu):
        return T / mu[0], (1 - T[:, None] / 6) ** mu[0]

    data = jaxdmd.Snapshots([1, 1.4, 2], *zip(*map(simulate, ([1], [1.4], [2])), strict=True))
    fit = functools.partial(jaxdmd.fit, until="end", limits=(0, 1), clock="window")
    model = refine(simulate, data, budget=3, batch=3, fit=fit).model
    assert len(model.params) == 6 and model.time_range(1.7)[1] == pytest.approx(6 / 1.7, rel=1e-3)
    found = propagate(model, np.linspace(0, 7, 8), levels=(0, 1))
    assert found.quantiles.min() >= 0 and found.quantiles.max() <= 1 and found.ended[-1] == 1


def test_bounds_points_and_samples_by_name():
    model, point = model_of("linear"), {"b": 1.0, "a": 2.5}
    expected = suggest(model, 3, bounds=[[2, 1], [3, 3]], pending=[[2.5, 1.0]])
    for bounds, pending in [
        ({"a": (2, 3)}, point),
        (({"b": 1, "a": 2}, {"b": 3, "a": 3}), [point]),
        (pd.DataFrame({"b": [1, 3], "a": [2, 3]}), pd.DataFrame([point])),
    ]:
        assert_array_equal(suggest(model, 3, bounds=bounds, pending=pending), expected)
    rows = [point, {"b": 2.0, "a": 1.5}]
    for samples in (rows, pd.DataFrame(rows)):
        assert_allclose(propagate(model, T, samples).mean, linear([2, 1.5]), rtol=1e-6)


def wide(sign, scale):
    params = grid(sign * np.logspace(-3, 0, 7), sign * np.linspace(1, 2, 3))
    states = np.column_stack([np.log(sign * params[:, 0]), params[:, 1] ** 2])
    return jaxdmd.fit(jaxdmd.Snapshots(params, None, states), rbf=jaxdmd.RBF("cubic", scale=scale))


@pytest.mark.slow
def test_negative_parameters_are_mirrors():
    models = [wide(sign, ["log", "linear"]) for sign in (1, -1)]
    assert_allclose(suggest(models[1], 5), -suggest(models[0], 5))
    plain, mirrored = (calibrate(x, [np.log(0.004), 2.25], noise=0.01) for x in models)
    assert_allclose(mirrored.params, [-0.004, -1.5], rtol=1e-4)
    assert_allclose(mirrored.covariance, plain.covariance, rtol=1e-3, atol=1e-12)
    with pytest.raises(ValueError, match="log scale"):
        propagate(models[1], [stats.norm(-0.1, 0.1), None])


@pytest.mark.filterwarnings("ignore:Between the runs")
@pytest.mark.parametrize(("power", "middle"), [(-1.0, 10**-1.5), (0.2, 10**-1.5), (0.9, 0.5005)])
def test_a_power_is_searched_on_the_nearer_scale(power, middle):
    found = box_of(wide(1, power)).from_unit(np.full((1, 2), 0.5))
    assert_allclose(found, [[middle, 1.5]])
