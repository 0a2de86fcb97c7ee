"""Twins: steps against `predict`, and updates against the true system."""

from pathlib import Path

import jax
import numpy as np
import pytest
from comparisons import assert_close
from driven_systems import T, signal, spring, spring_model, start
from hypothesis import given
from hypothesis import strategies as st
from problems import MU, ring
from scipy.integrate import solve_ivp

import jaxdmd
from jaxdmd import Twin
from jaxdmd.twin import kalman, twin

FILES = Path(__file__).parents[1] / "files"
TIMES = 0.25 * np.arange(60)


def kept(name):
    return jaxdmd.load(FILES / f"version{name}.h5")


@jax.jit
def followed(first, dt, controls, observed, noise):
    def turn(twin, row):
        twin = twin.step(dt, row[0]).update(row[1], noise)
        return twin, (twin.states, twin.sigma)

    return jax.lax.scan(turn, first, (controls, observed))


def follow(first, t, truth, sensors, noise, controls=None):
    """The last twin; and each channel's rms error and sigma over the last third."""
    observed = np.full_like(truth, np.nan)
    observed[:, sensors] = (truth + noise * np.random.default_rng(0).normal(size=truth.shape))[
        :, sensors
    ]
    later = None if controls is None else controls[1:]
    last, (states, sigma) = followed(first, t[1] - t[0], later, observed[1:], noise)
    late = np.abs(np.array([states - truth[1:], sigma]))[:, -len(t) // 3 :]
    return last, *np.sqrt(np.mean(late**2, axis=1))


def stepped(first, t, controls):
    twins = [first]
    for dt, control in zip(np.diff(t), controls, strict=True):
        twins.append(twins[-1].step(dt, control))
    return np.array([x.states for x in twins]), np.array([x.sigma for x in twins])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
@pytest.mark.parametrize(
    "name", ["2/transport", "2/missing", "3/pooled", "3/interpolate_first", "3/driven_missing"]
)
def test_steps_equal_one_prediction(name):
    model = kept(name)
    mu = np.array([0.3, 0.7]) @ np.asarray(model.bounds)
    first, last = model.time_range(mu)
    t = np.asarray(first + (last - first) * np.array([0, 0.013, 0.4, 0.4, 0.77, 1]))
    states, sigma = stepped(Twin(model, mu), t, [None] * 5)
    np.testing.assert_allclose(states, model.predict(mu, t), 1e-7, 1e-9)
    np.testing.assert_allclose(sigma, model.error_estimate(mu, t), 1e-4, 1e-9)


@pytest.mark.slow
def test_driven_steps_equal_one_prediction_and_compile_once():
    model, t, controls = spring_model(), T[[0, 1, 2, 5, 9, 10]], signal(3)[[0, 1, 2, 5, 9, 10]]
    first = Twin(model, 1.4, controls=controls[0], initial=start(4))
    first.step(0.1, controls[0]).update([0, np.nan], 1)
    before = twin._step._cache_size(), twin._update._cache_size()
    states, _ = stepped(first, t, controls[1:])
    np.testing.assert_allclose(states, model.predict(1.4, t, controls=controls, initial=start(4)))
    first.step(1, 0).update(np.ones(2, "f4"), [0.1, 1]).step(np.float32(1), [0.5]).update([0, 0], 1)
    assert (twin._step._cache_size(), twin._update._cache_size()) == before


@pytest.mark.slow
def test_between_the_steps_of_a_driven_model_it_is_near_the_true_system():
    controls, fine = signal(3)[:13], np.linspace(T[0], T[12], 37)
    between = np.interp(fine, T[:13], controls[:, 0])[:, None]
    first = Twin(spring_model(), 1.4, controls=controls[0], initial=start(4))
    truth = spring(1.4, between, start(4), fine)
    straight = np.interp(fine, T[:13], truth[::3, 0]) - truth[:, 0]
    assert np.abs(stepped(first, fine, between[1:])[0] - truth).max() < np.abs(straight).max() / 20


@pytest.mark.slow
@pytest.mark.parametrize("route", ["forecast_first", "continuous"])
def test_one_sensor_gives_the_parameter_and_the_other_channels(ring_model, route):
    first = Twin(ring_model(route=route))
    assert first.params == pytest.approx(1.5) and first.param_sigma == pytest.approx(12**-0.5)
    for mu in (1.0, 1.2, 1.77):
        last, error, sigma = follow(first, TIMES, ring(mu, TIMES), [1], 0.02)
        assert abs(last.params[0] - mu) < 4 * last.param_sigma[0] < 0.05
        assert (error < 4 * sigma).all() and sigma.max() < 0.02


@pytest.mark.slow
def test_a_driven_twin_finds_its_start_and_its_parameter():
    controls = signal(11)
    truth, first = spring(1.8, controls, start(12)), Twin(spring_model(), controls=controls[0])
    last, error, sigma = follow(first, T, truth, [0], 0.05, controls)
    assert abs(last.params[0] - 1.8) < 4 * last.param_sigma[0] < 0.05
    assert (error < 3 * sigma).all() and sigma.max() < 0.02


@pytest.mark.slow
def test_a_chaotic_twin_stays_with_its_system_long_after_a_prediction_has_lost_it():
    def slope(_, x):
        return [10 * (x[1] - x[0]), x[0] * (31 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    t = 0.05 * np.arange(900)
    truth = solve_ivp(slope, t[[0, -1]], [-5, -7, 20], t_eval=t, rtol=1e-10, atol=1e-10).y.T
    _, error, sigma = follow(Twin(kept("3/driven_chaotic"), 31), t, truth, [0], 0.1)
    assert (error < 4 * sigma).all() and error.max() < 0.03 * truth.std(axis=0).min()


@pytest.mark.slow
def test_a_parameter_that_jumps_is_followed(ring_model):
    truth = np.vstack([ring(1.2, TIMES[:25]), ring(1.5, TIMES[25:])])
    last, error, _ = follow(Twin(ring_model()), TIMES, truth, [0, 1, 2], 0.02)
    assert last.params[0] == pytest.approx(1.5, abs=0.02) and error.max() < 0.02


@pytest.mark.slow
def test_a_complex_twin_learns_its_parameter():
    model = kept("3/complex_modal")
    t = np.linspace(*model.time_range(1.77), 30)
    last, *_ = follow(Twin(model), t, np.asarray(model.predict(1.77, t)), [0], 0.01)
    assert last.params[0] == pytest.approx(1.77, abs=0.02)


@pytest.mark.slow
def test_twins_are_batched_and_differentiated(ring_model):
    model, mus = ring_model(), np.array([1.2, 1.7])
    twins = jax.vmap(lambda mu: Twin(model, mu).step(3.0))(mus)
    states = jax.vmap(lambda twin: twin.states)(twins)
    np.testing.assert_allclose(states, model.sweep(mus, 3.0)[:, 0], atol=1e-10)
    with pytest.raises(ValueError, match="batch of twins"):
        twins.step(1.0)
    slopes = jax.jacfwd(lambda mu: Twin(model, mu).step(3.0).states)(MU)
    np.testing.assert_allclose(slopes, jax.jacfwd(model.predict)(MU, 3.0)[0], atol=1e-8)


@pytest.mark.slow
def test_bad_input_is_refused_or_gives_nan(ring_model):
    first, nothing = Twin(ring_model(), MU), np.full(5, np.nan)
    assert np.array_equal(first.update(nothing, np.nan).states, first.states)
    for call, message in [
        (lambda: first.step(-1), "from 0 on"),
        (lambda: first.step(15.1), r"outside the model's time range \[0, 15\]"),
        (lambda: first.step(1, [0.5]), "takes no controls"),
        (lambda: first.update(np.ones(4), 0.1), "5 channels"),
        (lambda: first.update(np.ones(5), -1), "negative"),
        (lambda: Twin(kept("3/steady")), "calibrate"),
        (lambda: Twin(spring_model(), 1.5), "driven by 1 control"),
        (lambda: Twin(spring_model(), 1.5, controls=0, initial=np.ones((3, 2))), "one state"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    traced = jax.jit(lambda dt: first.step(dt).states)
    assert np.isnan([traced(-1.0), traced(15.1)]).all() and np.isfinite(traced(1.0)).all()


@given(st.integers(0, 2**16))
def test_an_update_is_that_of_the_textbook(seed):
    random = np.random.default_rng(seed)
    root, slopes, bends = (random.normal(size=x) for x in [(4, 3), (2, 4), (2, 1)])
    prior, innovation = root @ root.T, random.normal(size=2)
    precision = np.linalg.inv(slopes @ prior @ slopes.T + bends @ bends.T + np.eye(2))
    gain, fit = prior @ slopes.T @ precision, kalman.SensorFit.of(prior, slopes, bends)
    change, covariance = fit.posterior(innovation)
    np.testing.assert_allclose(change, gain @ innovation, atol=1e-9)
    np.testing.assert_allclose(covariance, prior - gain @ slopes @ prior, atol=1e-9)
    np.testing.assert_allclose(fit.weighed(np.eye(2)), precision, atol=1e-9)


@pytest.mark.slow
def test_readings_and_controls_may_come_by_name():
    first = Twin(spring_model(), 1.4, controls={"force": 0.2}, initial={"v": 0.5, "x": -0.1})
    assert first.states.tolist() == [-0.1, 0.5]
    later = first.step(0.3, {"force": 0.1})
    assert np.array_equal(later.states, first.step(0.3, 0.1).states)
    expected = later.update([np.nan, 0.7], 0.01).states
    row = pytest.importorskip("pandas").Series({"v": 0.7, "x": np.nan})
    assert np.array_equal(later.update(row, {"v": 0.01}).states, expected)
    assert_close(jax.jit(lambda v: later.update({"v": v}, 0.01).states)(0.7), expected, 1e-9)
    with pytest.raises(ValueError, match=r"observed names 'time'.*\['x', 'v'\]"):
        later.update({"time": 0.3, "v": 0.7}, 0.01)
    with pytest.raises(ValueError, match="noise is missing"):
        later.update({"v": 0.7}, {"x": 0.01})


@pytest.mark.slow
def test_a_learning_twin_goes_on_beyond_the_end_that_it_first_expects():
    model = kept("3/ending")
    slowest = max(np.asarray(model.params), key=lambda mu: model.time_range(mu)[1])
    t, first = np.linspace(*model.time_range(slowest), 20), Twin(model)
    assert model.time_range(first.params)[1] < t[-2] and np.isfinite(first.step(t[-2]).states).all()
    last, *_ = follow(first, t, np.asarray(model.predict(slowest, t)), [0], 1e-3)
    assert last.params == pytest.approx(slowest, 0.05)
