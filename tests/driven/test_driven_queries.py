"""What a driven model answers, against SciPy's solution and finite differences."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_among, assert_close, difference
from driven_systems import DAMPING, STIFFNESS, T, signal, spring, spring_model, start
from hypothesis import given
from hypothesis import strategies as st

import jaxdmd

pytestmark = pytest.mark.filterwarnings("error")
U, X = signal(10), start(10) / 2


@pytest.fixture
def model():
    return spring_model()


@given(st.floats(1, 2), st.integers(10, 1000))
def test_any_stiffness_signal_and_start(stiffness, seed):
    controls, initial = signal(seed) / 2, start(seed) / 2
    predicted = spring_model().predict(stiffness, T, controls=controls, initial=initial)
    assert_close(predicted, spring(stiffness, controls, initial), 1e-4)


def test_times_off_the_step_later_and_longer(model):
    fine = np.linspace(100, 150, 2001)
    corners = np.interp(fine, fine[::5], signal(3, fine[::5])[:, 0])[:, None]
    predicted = model.predict(1.3, fine, controls=corners, initial=X)
    assert_close(predicted, spring(1.3, corners, X, fine), 1e-3)


def test_without_initial_a_run_starts_as_it_did_in_training(model):
    with pytest.warns(jaxdmd.AccuracyWarning, match="do not follow from their parameters"):
        predicted = model.predict(STIFFNESS[2], T, controls=U[:, 0])
    assert model.error_estimate(1.6, T, controls=U)[0].min() > 0.2
    assert_close(predicted, spring(STIFFNESS[2], U, start(2)), 1e-4)


def test_a_switch_may_be_boolean(model):
    predicted = model.predict(1.4, T, controls=U > 9, initial=X)
    assert_close(predicted, spring(1.4, 0 * U, X), 1e-4)


@pytest.mark.slow
def test_given_states_come_back(model):
    truth = spring(1.4, U, X)
    predicted = model.predict(1.4, T, controls=U, initial=truth[:5])
    assert np.array_equal(predicted[:5], truth[:5])
    assert_close(predicted, truth, 1e-4)


@pytest.mark.slow
def test_gradients_match_finite_differences(model):
    @jax.jit
    def loss(mu, controls, initial):
        return jnp.sum(model.predict(mu, T, controls=controls, initial=initial)[5:] ** 2)

    point, direction = (1.4, U, spring(1.4, U, X)[:2]), (1.0, signal(11), np.eye(2))
    for index, slope in enumerate(jax.jit(jax.grad(loss, (0, 1, 2)))(*point)):

        def along(h, index=index):
            return loss(*(x + h * direction[k] * (k == index) for k, x in enumerate(point)))

        assert_close(np.sum(slope * direction[index]), difference(along, 0.0), 1e-6)


def test_a_prediction_is_one_scan_that_lowers_for_cuda(model):
    traced = jax.jit(lambda mu, u: model.predict(mu, T, controls=u)).trace(1.4, U)
    assert str(traced.jaxpr).count(f"length={len(T) - 1}") == 1
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_traced_times_reach_until_and_are_nan_beyond(model):
    predict = jax.jit(model.predict)
    assert_close(predict(1.4, T, controls=U, initial=X), spring(1.4, U, X), 1e-4)
    assert np.array_equal(np.isnan(predict(1.4, 3 * T, controls=U, initial=X)[:, 0]), 3 * T > 40)


def test_a_sweep_takes_a_signal_and_a_start_for_each_point(model):
    mus, controls = [1.1, 1.5, 1.9], np.array([signal(k) for k in range(3)])
    initial = np.array([start(k) for k in range(3)])
    swept = model.sweep(mus, T, controls=controls, initial=initial[:, None], chunk=2)
    assert_close(swept, list(map(spring, mus, controls, initial)), 1e-4)
    with pytest.raises(ValueError, match=r"initial\[:, None\]"):
        model.sweep(mus, T, controls=U, initial=initial)


@pytest.mark.slow
def test_select_and_astype(model):
    speed = model.select("v").astype("float32").predict(1.4, T, controls=U, initial=X)
    assert speed.dtype == np.float32
    assert_close(speed, spring(1.4, U, X)[:, 1:], 1e-4)
    with pytest.raises(ValueError, match="also after select"):
        model.select("v").predict(1.4, T, controls=U, initial=X[1:])


def test_an_empty_sweep_has_the_type_of_a_prediction(model):
    assert model.sweep([], T, controls=U).dtype == np.float64
    assert model.astype("float32").sweep([], T, controls=U).dtype == np.float32


def test_the_spectrum_is_the_springs(model):
    assert_among(model.spectrum(1.6).rates, np.roots([1, DAMPING, 1.6]), 1e-4)


def test_fixed_controls_serve_any_times_within_them(model):
    fixed = model.with_controls(T, U, X)
    assert_close(fixed.predict(1.4, T[[90, 7]]), spring(1.4, U, X)[[90, 7]], 1e-4)
    with pytest.raises(ValueError, match="lasts from 0 to 20"):
        fixed.predict(1.4, [3.0, 21.0])
    with pytest.raises(ValueError, match="has fixed"):
        fixed.predict(1.4, T, controls=U)


def test_a_saved_model_answers_alike(model, tmp_path):
    model.save(tmp_path / "model.h5")
    loaded = jaxdmd.load(tmp_path / "model.h5")
    assert (repr(loaded), loaded.dmd, loaded.driven) == (repr(model), model.dmd, True)
    assert np.array_equal(*(x.predict(1.4, T, controls=U, initial=X) for x in (loaded, model)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"controls": U + 6}, "control 'force' goes far beyond"),
        ({"controls": 0.5 * (-1.0) ** np.arange(len(T))[:, None]}, "changes at a rate"),
        ({"initial": np.array([9.0, 0])}, "At t = 0 the state goes"),
        ({"mu": 2.6}, "outside the training range"),
    ],
)
def test_leaving_the_runs_warns_and_raises_the_estimate(model, change, message):
    usual = {"mu": 1.4, "t": T, "controls": U, "initial": X}
    with pytest.warns(jaxdmd.ExtrapolationWarning, match=message):
        model.predict(**usual | change)
    with warnings.catch_warnings(action="ignore"):
        sizes = [np.linalg.norm(model.error_estimate(**x)) for x in (usual, usual | change)]
    assert sizes[1] > 100 * sizes[0]


def test_times_in_another_unit_warn(model):
    with pytest.warns(jaxdmd.AccuracyWarning, match="unit of the runs"):
        model.with_controls(60 * T, U, X)


def test_controls_that_the_step_cannot_hold_warn(model):
    fine = np.linspace(0, 20, 641)
    ripple = signal(3, fine) + 0.4 * np.sin(8 * np.pi * fine)[:, None]
    with pytest.warns(jaxdmd.AccuracyWarning, match="between the model's steps"):
        model.predict(1.4, fine, controls=ripple, initial=X)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"controls": None}, "none were given"),
        ({"controls": U.T}, r"Give \(161, 1\)"),
        ({"controls": np.where(T[:, None] == 1, np.nan, U)}, r"NaN or infinity at index \[8, 0\]"),
        ({"controls": U + 0j}, "real numbers"),
        ({"initial": np.ones(3)}, "a state has 2"),
        ({"initial": np.ones((200, 2))}, "200 states"),
        ({"initial": [np.inf, 0]}, "initial holds NaN"),
        ({"t": T[::-1]}, "decreases"),
        ({"t": 1e9 * T}, "unit of the runs"),
        ({"mu": None}, "mu is None"),
        ({"mu": np.nan}, "finite"),
    ],
)
def test_a_bad_query_is_refused(model, change, message):
    with pytest.raises(ValueError, match=message):
        model.predict(**{"mu": 1.4, "t": T, "controls": U, "initial": X} | change)


def test_a_model_without_controls_refuses_them(ring_model):
    for given_too in ({"controls": U}, {"initial": X}):
        with pytest.raises(ValueError, match="takes no controls"):
            ring_model().predict(1.4, T, **given_too)


@pytest.mark.slow
def test_calibration_finds_the_stiffness(model):
    observed = spring(1.37, U, X)[:, :1] + np.random.default_rng(0).normal(0, 0.01, (len(T), 1))
    observed[:20] = np.nan
    found = jaxdmd.calibrate(model.select("x"), T, observed, controls=U, initial=X, starts=2)
    assert abs(found.params[0] - 1.37) < 4 * found.standard_errors[0] < 0.01


@pytest.mark.slow
def test_propagation_and_sobol_indices(model):
    samples = np.linspace(1, 2, 16)
    spread = jaxdmd.propagate(model, T, samples, controls=U, initial=X)
    assert_close(spread.mean, np.mean([spring(k, U, X) for k in samples], axis=0), 1e-4)
    indices = jaxdmd.sobol_indices(model, T, samples=256, controls=U, initial=X)
    assert_close(indices.overall_total_order, np.ones((1, 2)), 0.05)


def test_what_a_driven_model_cannot_do_it_says(model):
    with pytest.raises(ValueError, match="none were given"):
        jaxdmd.propagate(model, T)
    with pytest.raises(ValueError, match="cannot be chosen for a driven model"):
        jaxdmd.suggest(model)
