"""Plain fits of benchmark problems on every route: none may get 1.5 times worse."""

import numpy as np
import pytest

import jaxdmd
from benchmarks.driven import battery, made
from benchmarks.driven import fresh as fresh_driven
from benchmarks.equations.problems import solitons
from benchmarks.generality import fresh, hard, moving, synthetic, unseen
from benchmarks.scoreboard import BAND
from benchmarks.sweeps import made as made_sweeps
from benchmarks.sweeps import stored

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::jaxdmd.AccuracyWarning")]
ALLOWANCE = 1.5
# Smaller errors, in percent, depend on the rounding.
LEAST = 0.01
# The errors of docs/accuracy.md, in percent, and the method that reaches each.
PROBLEMS = {
    hard.burgers_1d: (0.53, "forecast_first"),
    hard.switched_heater: (1.5, "forecast_first"),
    fresh.thermostat: (1.1, "forecast_first"),
    hard.mass_chain: (3.0, "modal"),
    fresh.noisy_crossing_modes: (0.45, "modal"),
    synthetic.duffing_three_parameters: (LEAST, "pooled"),
    synthetic.noisy_brusselator: (0.4, "pooled"),
    unseen.reactor_four_runs: (LEAST, "pooled"),
    fresh.released_pendulum: (LEAST, "pooled"),
    moving.shock_tube: (0.5, "transport"),
    moving.noisy_front: (1.4, "transport"),
}
DRIVEN = {made.heated_rod: 0.041, made.hardening_spring: 0.1, fresh_driven.cooled_reactor: 0.14}


def assert_estimated(estimates, predictions, truths, most=BAND[1]):
    ratios = [
        np.linalg.norm(estimate) / np.linalg.norm(predicted - truth)
        for estimate, predicted, truth in zip(estimates, predictions, truths, strict=True)
    ]
    assert BAND[0] < np.median(ratios) < most, ratios


@pytest.mark.parametrize("build", PROBLEMS, ids=lambda build: build.__name__)
def test_runs_that_differ_in_their_parameters(build):
    problem, (percent, method) = build(), PROBLEMS[build]
    model = jaxdmd.fit(problem.data, problem.until)
    queries = list(zip(problem.test_params, problem.test_times, strict=True))
    predictions = [np.asarray(model.predict(*query)) for query in queries]
    assert 100 * problem.error(predictions) < ALLOWANCE * percent
    assert ("transport" if model.transport else model.route) == method
    estimates = [model.error_estimate(*query) for query in queries]
    assert_estimated(estimates, predictions, problem.truths)


@pytest.mark.parametrize("build", DRIVEN, ids=lambda build: build.__name__)
def test_runs_under_controls(build):
    problem = build()
    model = jaxdmd.fit(problem.data())

    def asked(method):
        return [
            np.asarray(method(mu, times, controls=controls, initial=states[: problem.known]))
            for mu, times, controls, states in problem.test
        ]

    predictions = asked(model.predict)
    assert 100 * problem.error(predictions) < ALLOWANCE * DRIVEN[build]
    assert_estimated(asked(model.error_estimate), predictions, [x.states for x in problem.test])


def test_a_field_that_is_undetermined_beyond_the_runs_does_not_forecast_the_solitons(public_data):
    problem = solitons()
    model = jaxdmd.fit(problem.data, problem.until)
    assert problem.error(list(map(model.predict, problem.test_params, problem.test_times))) < 0.05


SWEEPS = {
    made_sweeps.charger: 0.37,
    stored.discharge: 2.6,
    stored.steady_plate: 1.3,
    stored.graetz: 0.04,
}


@pytest.mark.parametrize("build", SWEEPS, ids=lambda build: build.__name__)
def test_design_sweeps(build, request):
    if build in stored.PROBLEMS:
        request.getfixturevalue("public_data")
    problem = build()
    model = jaxdmd.fit(problem.data, "end")
    predictions = problem.asked(model, "predict")
    assert 100 * problem.error(predictions) < ALLOWANCE * SWEEPS[build]
    # The charger's jump counts as an error of sampling at all times, though no query meets it.
    most = 15 * ALLOWANCE if build is made_sweeps.charger else BAND[1]
    assert_estimated(problem.asked(model, "error_estimate"), predictions, problem.truths, most)


@pytest.mark.filterwarnings("ignore")
def test_a_recurrence_that_starts_far_behind_hidden_states_is_still_found():
    controls = np.vstack([battery.profiles(battery.TRAINING, 0), battery.profiles(2, 1)])
    data = battery.Battery(soc=0.5).snapshots(None, battery.TIMES, controls=controls)
    seen, truth = np.split(np.asarray(data.states)[..., data.fields["voltage"]], [battery.TRAINING])
    model = jaxdmd.fit(jaxdmd.Snapshots(None, battery.TIMES, seen, controls=controls[: len(seen)]))
    missed = model.sweep(None, battery.TIMES, controls=controls[len(seen) :]) - truth
    assert "DrivenDMD" in repr(model.dmd)
    assert np.sqrt(np.mean((missed / np.ptp(truth, axis=1, keepdims=True)) ** 2)) < 0.012
