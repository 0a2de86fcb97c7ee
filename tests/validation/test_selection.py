"""`fit` with no settings, against closed forms."""

import functools
import warnings

import numpy as np
import pytest
from comparisons import assert_close
from printouts import shown

import jaxdmd
from jaxdmd.metrics import variation_error

T = np.linspace(0, 10, 101)
LATER = np.linspace(0, 14, 141)
P = np.linspace(1, 2, 6)
X = np.linspace(0, 1, 60)


def swing(mu, t):
    return np.exp(-0.1 * t)[:, None] * np.column_stack([np.cos(mu * t), np.sin(mu * t)])


def front(mu, t):
    return np.tanh((X[None] - 0.1 - 0.025 * mu * t[:, None]) / 0.08)


def fitted(run, params=P, times=T, until=14.0, noise=0.0, route="forecast_first", **settings):
    """The contest takes most of a fit's time, so only tests that it bears on ask for it."""
    states = np.array([run(mu, times) for mu in params])
    states = states + noise * np.random.default_rng(0).normal(size=states.shape)
    return jaxdmd.fit(jaxdmd.Snapshots(params, times, states), until, route=route, **settings)


def estimate_over_error(model, run, mu):
    error = np.linalg.norm(model.predict(mu, LATER) - run(mu, LATER))
    return np.linalg.norm(model.error_estimate(mu, LATER)) / error


CASES = {
    "drift of whole cycles": (lambda mu, t: swing(4 * mu, t), P, 1e-4),
    "phase that depends on mu": (lambda mu, t: swing(2 * mu, t + 2), P, 1e-2),
    "decades of frequency": (swing, np.geomspace(0.3, 4, 8), 1e-3),
    "scalar series": (lambda mu, t: np.exp(np.cos(2 * mu * t))[:, None], P, 1e-3),
    "growth": (lambda mu, t: np.exp((0.3 + 0.1 * mu) * t)[:, None] * swing(2, t), P, 1e-3),
    "decay": (lambda mu, t: np.exp(-np.outer(t, [0.1 * mu, 0.5, mu**2])), P, 1e-3),
    "trend": (lambda mu, t: np.column_stack([mu * t, t**2]), P, 1e-8),
    "front": (front, P, 1e-3),
    "complex": (lambda mu, t: np.outer(np.exp((3j * mu - 0.1) * t), [1, 2j]), P, 1e-4),
    "large offset": (lambda mu, t: 1e6 + swing(mu, t), P, 1e-5),
    "tiny values": (lambda mu, t: 1e-20 * swing(mu, t), P, 1e-5),
    "three runs": (swing, np.array([1, 1.5, 2]), 1e-2),
}


@functools.cache
def plain_model(name):
    run, params, _ = CASES[name]
    with warnings.catch_warnings(action="error", category=jaxdmd.AccuracyWarning):
        return fitted(run, params, route=None)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_defaults_predict_new_parameters_and_later_times(name):
    (run, _, bound), model = CASES[name], plain_model(name)
    for mu in (1.13, 1.87):
        assert variation_error(run(mu, LATER), model.predict(mu, LATER)) < bound


def test_a_clock_is_used_only_where_it_helps():
    assert fitted(swing).clock == "estimated"
    assert fitted(lambda mu, t: mu**2 * swing(2, t)).clock == "physical"


def test_windows_that_say_nothing_are_not_the_clock():
    times = [T[: 70 + 6 * index] for index in range(len(P))]
    data = jaxdmd.Snapshots(P, times, [mu * swing(2, t) for mu, t in zip(P, times, strict=True)])
    model = jaxdmd.fit(data, 14.0)
    assert model.clock == "physical"
    assert_close(model.predict(1.3, LATER), 1.3 * swing(2, LATER), 1e-7)


def test_a_clock_in_two_parameters_on_a_grid_of_two_levels():
    def run(mu, t):
        return mu[1] * swing(mu[0], t)

    model = fitted(run, np.array([(a, b) for a in np.linspace(1, 3, 5) for b in (1, 2)]))
    assert variation_error(run((1.7, 1.4), LATER), model.predict((1.7, 1.4), LATER)) < 0.03


def test_runs_recorded_late_are_aligned_about_time_zero(tmp_path):
    # Neighbours are a whole cycle apart at the start, so they only seem to be in phase there.
    def run(mu, t):
        return np.column_stack([np.cos(mu * t), np.sin(mu * t)])

    start = 2 * np.pi / (P[1] - P[0])
    fitted(run, times=start + T, until=start + 14).save(tmp_path / "late.h5")
    model = jaxdmd.load(tmp_path / "late.h5")
    assert_close(model.time_range(1.13), [start, start + 14], 1e-12)
    assert_close(model.predict(1.13, start + LATER), run(1.13, start + LATER), 1e-5)
    assert_close(model.spectrum(1.13).reconstruct(start + T), run(1.13, start + T), 1e-4)
    with pytest.raises(ValueError, match="outside the model's time range"):
        model.predict(1.13, start - 0.1)


def test_runs_that_start_at_arbitrary_times():
    times = [start + T for start in np.random.default_rng(0).uniform(0, 1, len(P)) * (P > 1)]
    model = jaxdmd.fit(jaxdmd.Snapshots(P, times, list(map(swing, P, times))), 14.0)
    assert_close(model.predict(1.47, LATER[10:]), swing(1.47, LATER[10:]), 1e-4)


@pytest.mark.slow
def test_noise_is_found_at_random_times():
    random = np.random.default_rng(0)
    times = [np.r_[0, np.sort(random.uniform(0, 10, 200)), 10] for _ in P]
    states = [
        swing(mu, t) + 0.01 * random.normal(size=(202, 2)) for mu, t in zip(P, times, strict=True)
    ]
    model = jaxdmd.fit(jaxdmd.Snapshots(P, times, states), 14.0)
    assert model.validation.noise > 0.01
    assert variation_error(swing(1.47, LATER), model.predict(1.47, LATER)) < 0.02


def test_a_gap_in_the_record_warns():
    with pytest.warns(jaxdmd.AccuracyWarning, match="resampled.*gap"):
        fitted(lambda mu, t: swing(2 * mu, t), times=T[(T < 4) | (T > 6)])


def test_a_clock_that_fails_in_part_of_the_range_warns():
    with pytest.warns(jaxdmd.AccuracyWarning, match="Between the runs"):
        fitted(swing, np.linspace(-2, 2, 8), route="forecast_first", clock="estimated")


def test_a_log_scale_is_found():
    model = fitted(lambda mu, t: np.sin(np.log(mu)) * swing(2, t), np.geomspace(0.01, 100, 12))
    assert model.rbf.scale == ("log",)


@pytest.mark.slow
def test_noise_is_measured_and_removed():
    def run(mu, t):
        return swing(mu, t) @ np.array([np.sin(3 * X), X])

    clean = run(1.5, T)
    model = fitted(run, noise=0.02 * (clean - clean.mean(axis=0)).std())
    assert model.validation.noise == pytest.approx(0.02, rel=0.25)
    assert variation_error(run(1.47, LATER), model.predict(1.47, LATER)) < 0.005
    assert 1 / 3 < estimate_over_error(model, run, 1.47) < 10


@pytest.mark.parametrize("shape", [lambda t: np.cos(28 * t), lambda t: abs(t - 5), lambda t: t > 4])
def test_a_fast_wave_a_kink_and_a_jump_are_not_taken_for_noise(shape):
    def run(mu, t):
        return np.column_stack([mu * shape(t), np.exp(-t)])

    with warnings.catch_warnings(action="ignore"):
        model = fitted(run)
    assert model.validation.noise == 0
    assert_close(model.predict(P[2], T), run(P[2], T), 1e-9)


def test_the_estimate_has_the_size_of_the_error_and_grows_with_distance():
    def run(mu, t):
        return np.column_stack([np.tanh(2 * mu - 3) * np.cos(2 * t), 1 / (1 + mu * t)])

    model = fitted(run)
    assert all(1 / 3 < estimate_over_error(model, run, mu) < 10 for mu in (1.1, 1.5, 1.72))
    with pytest.warns(jaxdmd.ExtrapolationWarning):
        sizes = [np.linalg.norm(model.error_estimate(mu, T)) for mu in (1.4, 1.5, 2.2, 2.6, 4.0)]
    assert sizes == sorted(sizes)
    in_time = np.linalg.norm(model.error_estimate(1.4, np.array([9.0, 11.0, 14.0])), axis=1)
    assert in_time[0] < in_time[1] < in_time[2]


def chaos(mu, t):
    series = [0.3]
    for _ in t[1:]:
        series.append(mu * series[-1] * (1 - series[-1]))
    return np.array(series)[:, None]


@pytest.mark.slow
def test_chaos_warns_and_stays_bounded():
    with pytest.warns(jaxdmd.AccuracyWarning, match="may be chaotic"):
        model = fitted(chaos, np.linspace(3.8, 3.99, 6), route=None)
    assert max(model.validation.trusted_until) < 5
    with pytest.warns(jaxdmd.AccuracyWarning, match="trusted until t ="):
        assert np.abs(model.predict(3.9, LATER)).max() < 2


@pytest.mark.slow
def test_an_event_that_has_only_begun_warns():
    with pytest.warns(jaxdmd.AccuracyWarning, match="forecast cannot be trusted"):
        model = fitted(lambda mu, t: np.tanh(3 * (t - 10.3 - 0.1 * mu))[:, None], route=None)
    assert 10 <= min(model.validation.trusted_until) < 12


@pytest.mark.slow
def test_the_same_data_gives_the_same_model_and_its_printout_names_the_choices():
    first, second = plain_model("front"), fitted(front, route=None)
    np.testing.assert_array_equal(first.predict(1.3, LATER), second.predict(1.3, LATER))
    assert (repr(first.rbf), repr(first.dmd)) == (repr(second.rbf), repr(second.dmd))
    for part in first.route, first.clock, first.rbf.kernel, type(first.dmd[0]).__name__:
        assert part in shown(first, "method")
    assert "backtest" in shown(first, "validation") and "moving frame" in shown(first, "note")


def test_the_spectrum_is_not_hidden_by_an_offset():
    rates = fitted(lambda mu, t: 1e6 + swing(mu, t)).spectrum(1.45).rates
    assert_close(rates, [0, -0.1 + 1.45j, -0.1 - 1.45j], 1e-5)


def test_progress_is_shown_on_request(capsys):
    fitted(swing, progress=True)
    assert "Backtests" in capsys.readouterr().err


def test_a_sensor_fault_is_refused():
    states = np.array([swing(mu, T) for mu in P])
    states[3, 17, 1] = 3.4e38
    with pytest.raises(ValueError, match="run 3.*3.4e\\+38 at time index 17 .*, channel 1"):
        jaxdmd.fit(jaxdmd.Snapshots(P, T, states))


@pytest.mark.slow
def test_the_heat_set(public_data):
    params, states = (
        np.load(public_data / "unsteady_heat" / f"{x}.npy") for x in ("params", "snapshots")
    )
    times = np.arange(100.0)
    model = jaxdmd.fit(jaxdmd.Snapshots(params[:90], times[:70], states[:90, :70]), 99)
    assert max(map(variation_error, states[90:], model.sweep(params[90:], times))) < 0.01
