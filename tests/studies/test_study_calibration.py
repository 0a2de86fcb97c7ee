import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study_problems import SQUARE, T, decades, fit, grid, linear, model_of, product, runs, tone

import jaxdmd
from jaxdmd import AccuracyWarning, calibrate

pytestmark = [
    pytest.mark.filterwarnings("error::jaxdmd.AccuracyWarning", "error::RuntimeWarning"),
]
MU = np.array([1.7, 2.2])
NOISE = np.array([0.05, 2e4])


def noisy(values, noise, seed=0):
    return values + noise * np.random.default_rng(seed).normal(size=values.shape)


@pytest.mark.slow
def test_a_linear_model_gives_weighted_least_squares():
    observed = noisy(linear(MU), NOISE)
    observed[::3, 0] = observed[40:, 1] = np.nan
    seen = ~np.isnan(observed)
    design = np.column_stack([(linear(unit) / NOISE)[seen] for unit in np.eye(2)])
    found = calibrate(model_of("linear"), T, observed, noise=NOISE)
    np.testing.assert_allclose(
        found.params, np.linalg.lstsq(design, (observed / NOISE)[seen])[0], rtol=1e-6
    )
    np.testing.assert_allclose(found.covariance, np.linalg.inv(design.T @ design), rtol=1e-2)


@pytest.mark.slow
def test_unknown_noise_is_estimated_for_each_channel_and_errors_are_calibrated():
    results = [
        calibrate(model_of("linear"), T, noisy(linear(MU), NOISE, seed), starts=1)
        for seed in range(60)
    ]
    scores = np.array([(x.params - MU) / x.standard_errors for x in results])
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.25)
    np.testing.assert_allclose(np.mean([x.noise for x in results], axis=0), NOISE, rtol=0.05)


@pytest.mark.slow
@given(st.floats(2.1, 7.9))
def test_the_global_minimum_of_an_oscillation_is_found(frequency):
    found = calibrate(model_of("tone"), T, noisy(tone([frequency]), 0.05))
    assert abs(found.params[0] - frequency) < min(4 * found.standard_errors[0], 0.01)


@pytest.mark.slow
def test_the_error_of_the_surrogate_does_not_average_out():
    model, errors = model_of("coarse"), []
    for repeats in (1, 16):
        observed = np.tile(tone([1.07]), (repeats, 1))
        found = calibrate(model, np.tile(T, repeats), observed, noise=1e-6)
        assert 1e-6 < abs(found.params[0] - 1.07) < 3 * found.standard_errors[0]
        errors.append(found.standard_errors[0])
    # Independent errors would give a quarter.
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


@pytest.mark.slow
def test_complex_data_over_decades_with_a_parameter_that_never_varies():
    draws = np.random.default_rng(0).normal(size=(2, len(T), 1))
    observed = decades([3e-8]) + 0.1 * (draws[0] + 1j * draws[1]) / 2**0.5
    found = calibrate(model_of("decades"), T, observed, noise=0.1)
    expected = 0.1 / (2 * len(T)) ** 0.5
    assert found.params[1] == 5 and abs(np.log(found.params[0] / 3e-8)) < 3 * expected
    np.testing.assert_allclose(found.standard_errors / found.params, [expected, 0], rtol=0.02)
    assert found.noise == pytest.approx(0.1)


@pytest.mark.slow
def test_parameters_that_cannot_be_told_apart_are_named_and_can_be_fixed():
    model, observed = model_of("product").select(0), noisy(product(MU)[:, 0], 0.01)
    with pytest.warns(AccuracyWarning) as caught:
        found = calibrate(model, T, observed)
    assert any("cannot tell a and b apart" in str(x.message) for x in caught)
    assert "cannot tell" in repr(found) and found.standard_errors.min() > 0.4
    assert found.params.prod() == pytest.approx(MU.prod(), rel=2e-3)
    fixed = calibrate(model, T, observed, bounds=[[1, MU[1]], [3, MU[1]]])
    np.testing.assert_allclose(fixed.params, MU, rtol=2e-3)
    assert "fixed" in repr(fixed)


@pytest.mark.slow
def test_the_error_of_the_surrogate_does_not_pass_for_information():
    def swing(mu):
        return tone([mu[0] * mu[1] / 4])

    axis, truth = np.linspace(1, 2, 9), np.array([1.3, 1.65])
    model = fit(runs(swing, grid(axis, axis)), jaxdmd.RBF("gaussian", 1.0))
    with pytest.warns(AccuracyWarning):
        found = calibrate(model, T, swing(truth))
    assert "cannot tell mu[0] and mu[1] apart" in repr(found)
    assert (np.abs(found.params - truth) < 3 * found.standard_errors).all()


def test_a_parameter_without_effect_is_named_and_spares_the_other():
    with pytest.warns(AccuracyWarning) as caught:
        found = calibrate(model_of("product").select(1), T, noisy(product(MU)[:, 1], 0.01))
    assert any("hardly constrains b." in str(x.message) for x in caught)
    assert found.standard_errors[0] < 0.01 and found.standard_errors[1] > 1


def test_a_second_solution_is_reported():
    with pytest.warns(AccuracyWarning, match="1 other point"):
        found = calibrate(model_of("even"), T, noisy(1.44 * tone([1.0]), 0.01))
    both = np.sort([found.params[0], *found.alternatives[:, 0]])
    np.testing.assert_allclose(both, [-1.2, 1.2], atol=3e-3)


def test_an_optimum_on_a_bound_slides_along_it():
    observed = linear([3.01, 2.0])
    with pytest.warns(AccuracyWarning, match="on a bound of a,"):
        found = calibrate(model_of("linear"), T, observed, noise=NOISE)
    column, rest = (linear([0, 1]) / NOISE).ravel(), ((observed - linear([3, 0])) / NOISE).ravel()
    assert found.params[0] == 3
    assert found.params[1] == pytest.approx(column @ rest / (column @ column), rel=1e-7)


@pytest.mark.parametrize("noise", [None, NOISE])
def test_observations_that_no_parameter_explains(noise):
    observed = noisy(linear(MU), NOISE)
    clean = calibrate(model_of("linear"), T, observed, noise=noise)
    observed[:, 0] += 0.5 * np.sin(3 * T)
    with pytest.warns(AccuracyWarning, match="residuals of x are"):
        found = calibrate(model_of("linear"), T, observed, noise=noise)
    assert found.standard_errors[0] > 10 * clean.standard_errors[0]


@pytest.mark.slow
def test_times_that_only_some_parameters_cover():
    model, t = model_of("windows"), np.linspace(0, 4, 30)
    found = calibrate(model, t, 1.3 * (7 - 1.3 * t), noise=0.01)
    assert found.params[0] == pytest.approx(1.3, rel=1e-3)
    with pytest.warns(AccuracyWarning, match="time range just covers"):
        calibrate(model, t, 1.55 * (7 - 1.55 * t), noise=0.3)
    with pytest.raises(ValueError, match="At no parameter .* end by 6"):
        calibrate(model, 2 * t, t)


def test_order_masks_and_empty_rows_change_nothing():
    model, observed = model_of("linear"), noisy(linear(MU), NOISE)
    order = np.random.default_rng(1).permutation(len(T))
    masked = np.ma.masked_greater(np.vstack([observed[order], [1e30, 1e30]]), 1e20)
    found = calibrate(model, np.append(T[order], 99.0), masked)
    np.testing.assert_allclose(found.params, calibrate(model, T, observed).params, rtol=1e-12)


@pytest.mark.slow
def test_one_snapshot_of_many_channels_with_unknown_noise():
    def profile(mu):
        return np.outer(np.cos(T), np.sin(T) * mu[0] + np.cos(T) * mu[1] + 5)

    model, observed = fit(runs(profile, SQUARE)), noisy(profile(MU)[:1], 0.05)
    found = calibrate(model, T[0], observed)
    assert (np.abs(found.params - MU) < 3 * found.standard_errors).all()
    np.testing.assert_allclose(found.standard_errors, 0.05 * (2 / len(T)) ** 0.5, rtol=0.3)


@pytest.mark.slow
def test_the_other_route_forecasts_in_single_precision():
    data = runs(tone, np.linspace(1, 2, 17)[:, None])
    model, t = fit(data, until=8.0, route="interpolate_first").astype("float32"), T + 2
    found = calibrate(model, t, np.column_stack([np.sin(1.43 * t), np.cos(1.43 * t)]), noise=1e-3)
    assert found.params[0] == pytest.approx(1.43, rel=1e-4)


def test_the_result_is_immutable_and_plots():
    found = calibrate(model_of("linear"), T, noisy(linear(MU), NOISE))
    np.testing.assert_array_equal(found.plot("x").lines[0].get_ydata(), found.predicted[:, 0])
    with pytest.raises(ValueError, match="read-only"):
        found.params[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.params = MU
    with pytest.raises(ValueError, match="does not pick one of 2"):
        found.plot(2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": np.full((len(T), 2), np.nan)}, "all NaN"),
        ({"observed": np.full((len(T), 2), np.inf)}, "infinity"),
        ({"observed": linear(MU).T}, r"\(time, channel\)"),
        ({"observed": linear(MU) + 1j}, "model is real"),
        ({"t": T[:1], "observed": linear(MU)[:1]}, "Give noise="),
        ({"t": T * np.nan}, "t holds NaN"),
        ({"noise": 0.0}, "positive"),
        ({"noise": np.ones(3)}, "one a channel"),
        ({"bounds": [[0, 1], [3, 3]]}, "outside the training range"),
        ({"bounds": [[2, 2], [1, 3]]}, "no low above"),
        ({"bounds": [MU, MU]}, "fix every parameter"),
        ({"starts": 0}, "starts"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        calibrate(model_of("linear"), **({"t": T, "observed": linear(MU)} | change))


def test_only_a_model_is_studied():
    with pytest.raises(TypeError, match="jaxdmd.fit"):
        calibrate(jaxdmd.RBF(), T, linear(MU))
