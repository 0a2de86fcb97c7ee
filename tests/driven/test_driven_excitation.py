"""A query inside the runs' box that they did not excite is not wrong in silence."""

import warnings

import jax
import numpy as np
import pytest
from driven_systems import T, relative, signal, spring_model
from scipy.signal import lfilter, lsim

import jaxdmd

pytestmark = pytest.mark.filterwarnings("error")
LINEAR = jaxdmd.SubspaceDMD(0, degrees=[1], integral_degree=0, output_degree=1, at_rest=True)
STEPS = 0.25 * np.arange(121)


def fitted(plant, controls, t=STEPS):
    states = [plant(u).reshape(-1, 1) for u in controls]
    return jaxdmd.fit(jaxdmd.Snapshots(None, t, states, controls=controls), dmd=LINEAR)


def heater(u):
    return lfilter([0, 0.1], [1, -0.9], u**2, axis=0)


def switching(seed, levels):
    return (
        np.repeat(np.random.default_rng(seed).choice(levels, 16), 8)[:121, None]
        * (STEPS > 0)[:, None]
    )


@pytest.mark.slow
def test_half_the_voltage_for_a_heater_that_was_only_on_or_off():
    model = fitted(heater, [switching(seed, [0.0, 1.0]) for seed in range(4)])
    usual, half = switching(9, [0.0, 1.0]), switching(9, [0.0, 0.5])
    assert relative(np.asarray(model.predict(None, STEPS, controls=usual)), heater(usual)) < 0.01
    with pytest.warns(jaxdmd.AccuracyWarning, match="levels between"):
        missed = model.predict(None, STEPS, controls=half) - heater(half)
    estimate = model.error_estimate(None, STEPS, controls=half)
    assert 1 / 3 < np.linalg.norm(estimate) / np.linalg.norm(missed) < 10


@pytest.mark.slow
def test_a_resonance_above_the_frequencies_of_the_runs():
    def plant(u):
        return lsim(([1], [1, 1]), u, STEPS)[1] + lsim(([2], [1, 0.1, 25]), u, STEPS)[1]

    def slow(seed):
        return signal(seed, STEPS / 2.5) * np.tanh(STEPS / 3)[:, None] ** 2

    model = fitted(plant, list(map(slow, range(4))))
    model.predict(None, STEPS, controls=slow(9))
    with pytest.warns(jaxdmd.AccuracyWarning, match="frequencies"):
        model.predict(None, STEPS, controls=0.2 * np.sin(5 * STEPS))


@pytest.mark.slow
def test_a_step_test_excites_its_own_step():
    t = np.arange(1500.0)
    steps = [height * (t[:, None] > 50) for height in (1.0, 0.6, 1.4)]
    model = fitted(lambda u: lfilter([0, 0.05], [1, -0.95], u, axis=0), steps, t)
    assert model.error_estimate(None, t[:300], controls=steps[0][:300]).max() < 0.05
    model.predict(None, t[:300], controls=steps[0][:300])


@pytest.mark.parametrize(
    ("law", "is_told"),
    [
        (lambda y, noise: -0.7 * y[-1] - 0.12 * sum(y), True),
        (lambda y, noise: -0.7 * sum(y[-3:-1]), True),
        (lambda y, noise: -0.7 * y[-1] + noise, False),
        (lambda y, noise: noise, False),
    ],
    ids=["at once", "delayed", "with an added signal", "open loop"],
)
def test_a_record_under_feedback_is_told_from_one_that_shows_the_plant(law, is_told):
    random, state, u, y = np.random.default_rng(1), 0.0, [], []
    for upset in lfilter([0.1], [1, -0.96], random.normal(size=600)):
        y.append(state + upset)
        u.append(law(y, random.normal()))
        state = 0.8 * state + 0.2 * u[-1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted(lambda _: np.array(y), [np.array(u)[:, None]], np.arange(600.0))
    assert any("feedback" in str(entry.message) for entry in caught) == is_told


@pytest.mark.slow
def test_a_given_state_keeps_its_slope_in_time_and_is_its_own_derivative():
    model, first = spring_model(), np.array([0.1, 0.5])
    fixed = model.with_controls(T, signal(9), first)
    slope = jax.jacfwd(lambda t: fixed.predict(1.5, t[None])[0, 0])(0.0)
    assert slope == pytest.approx(first[1], rel=0.01)
    by_itself = jax.jacrev(lambda x: model.predict(1.5, T, controls=signal(9), initial=x)[0])(first)
    np.testing.assert_allclose(by_itself, np.eye(2), atol=1e-12)
