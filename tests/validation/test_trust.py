"""The expected error has the size of the true one, and warns where it is large and only there."""

import functools
import warnings

import jax
import numpy as np
import pytest
from verdicts import LATER, LEAST, MOST, RATES, T, X, fitted, rod, swell, told, verdict

import jaxdmd
from jaxdmd.utils.formatting import percent

TWELVE = np.linspace(1, 2, 12)


def beats(mu, t=T):
    """Two waves. Above 1.6 the second becomes a chirp, too fast for any route to follow."""
    return np.column_stack([mu * np.cos(t), np.sin(2 * t + 15 * max(mu - 1.6, 0) ** 3 * t**2)])


@functools.cache
def beating():
    return fitted(TWELVE, [beats(mu) for mu in TWELVE], channel_names=["slow", "fast"])


@pytest.mark.slow
def test_the_fit_warns_with_the_error_and_a_remedy():
    (message,) = [x for x in beating()[1] if "cannot be trusted" in x]
    assert "expected error is" in message and "Add runs" in message


@pytest.mark.slow
def test_a_loaded_model_warns_only_where_it_is_poor(tmp_path):
    beating()[0].save(tmp_path / "model.h5")
    model = jaxdmd.load(tmp_path / "model.h5")
    good, poor = (verdict(model, mu, beats(mu)) for mu in (1.14, 1.95))
    assert good.error < 0.1 and not good.told
    assert poor.error > 0.2 and poor.ratio > LEAST and "at mu = [1.95]" in poor.told


@pytest.mark.slow
def test_every_way_to_query_warns_once():
    model = beating()[0]
    for query in (
        lambda: model.sweep([1.1, 1.95, 1.96], T),
        lambda: model.select("fast").predict(1.95, T),
        lambda: model.astype("float32").predict(1.95, T),
        lambda: model.spectrum(1.95),
        lambda: jaxdmd.propagate(model, T[::8], samples=256),
    ):
        with told() as messages:
            query()
        assert sum("cannot be trusted" in message for message in messages) == 1


@pytest.mark.slow
def test_selected_channels_are_judged_on_their_own():
    units = np.array([[1, 1e-3, 0]])
    states = [np.pad(beats(mu), ((0, 0), (0, 1))) * units for mu in TWELVE]
    model, messages = fitted(TWELVE, states)
    assert not messages and model.validation.expected < 0.01
    small = model.select(1)
    assert small.validation.expected > 0.2
    assert "cannot be trusted" in verdict(small, 1.95, 1e-3 * beats(1.95)[:, 1:]).told
    with warnings.catch_warnings(action="error"):
        assert model.select(2).predict(1.95, T).shape == (len(T), 1)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "count"), [(2.5, 7), (2.3, 6)])
def test_small_runs_beside_far_larger_ones_are_not_wrong_in_silence(rate, count):
    params = np.linspace(0, 2, count)
    model = fitted(params, [np.exp(rate * mu) * rod(1.0) for mu in params])[0]
    found = verdict(model, 0.1, np.exp(rate * 0.1) * rod(1.0))
    assert found.ratio > LEAST and (found.error < 0.2 or found.told)


def test_a_traced_query_is_not_checked():
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(jax.jit(beating()[0].predict)(1.95, T)).all()


@pytest.mark.slow
def test_only_times_in_a_poor_forecast_warn():
    def onset(mu, t=T):
        return np.tanh(3 * (t - 10.3 - 0.1 * mu))[:, None] + 0.1 * np.sin(t)[:, None]

    model = fitted(RATES, [onset(mu) for mu in RATES], LATER[-1])[0]
    assert not verdict(model, 1.4, onset(1.4)).told
    assert "forecast cannot be trusted" in verdict(model, 1.4, onset(1.4, LATER), LATER).told


@pytest.mark.slow
def test_the_printout_leads_with_an_expected_error_of_the_right_size():
    def run(mu, t=T):
        return np.column_stack([abs(mu - 1.4) * np.cos(2 * t), 1 / (1 + mu * t)])

    model = fitted(RATES, [run(mu) for mu in RATES], LATER[-1])[0]
    errors = [verdict(model, mu, run(mu, LATER), LATER).error for mu in np.linspace(1, 2, 24)]
    expected = model.validation.expected
    assert LEAST < expected / np.sqrt(np.mean(np.square(errors))) < MOST
    assert str(model).splitlines()[1].split(maxsplit=2)[2].startswith(percent(expected, 2))


@pytest.mark.slow
@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9])
def test_a_nearly_repeated_run_leaves_the_estimate_alone(distance):
    rates = np.append(RATES, RATES[3] + distance)
    model, messages = fitted(rates, [swell(rate) for rate in rates], LATER[-1])
    found = verdict(model, 1.37, swell(1.37, LATER), LATER)
    assert found.error < 1e-4 and found.error * found.ratio < max(MOST * found.error, 1e-5)
    assert not messages


@pytest.mark.slow
def test_pairs_of_near_repeats_do_not_vouch_for_each_other():
    def run(mu):
        return np.sin(9 * mu) * rod(1.0)

    rates = np.add.outer(np.linspace(1, 2, 4), [0, 1e-4]).ravel()
    model = fitted(rates, [run(rate) for rate in rates])[0]
    assert all(verdict(model, mu, run(mu)).ratio > LEAST for mu in (1.17, 1.5))


@pytest.mark.slow
@pytest.mark.parametrize("offset", [300, 101325])
def test_float32_under_a_large_offset(offset):
    states = np.array([offset + rod(rate) for rate in RATES], "float32")
    found = verdict(fitted(RATES, states, LATER[-1])[0], 1.9, offset + rod(1.9, LATER), LATER)
    assert found.error < 0.01 or found.ratio > LEAST


@pytest.mark.slow
def test_a_flat_kernel_does_not_win_a_small_grid_by_amplifying_the_forecasts():
    x = np.linspace(-3, 3, 60)[None]

    def bump(height, width, t=T):
        time = t[:, None] / 20
        return height * np.exp(-(((x - height * time) / width) ** 2)) / np.sqrt(1 + time)

    params = [(a, b) for a in (0.7, 0.8, 0.9) for b in (0.9, 1.0, 1.1)]
    model = fitted(params, [bump(*mu) for mu in params], 13.0)[0]
    weights = model.rbf.fit(model.params, np.eye(9))([[0.73, 0.94], [0.87, 1.07]])
    assert np.abs(weights).sum(axis=1).max() < 5
    assert verdict(model, (0.73, 0.94), bump(0.73, 0.94, LATER[:105]), LATER[:105]).error < 0.01


@pytest.mark.slow
def test_harmonics_beyond_the_sampling_rate_are_not_noise():
    def shedding(mu):
        return np.exp(3 * np.cos(4 * X - (4 + mu) * T[:, None]))

    assert fitted(RATES, [shedding(mu) for mu in RATES])[0].validation.noise == 0
