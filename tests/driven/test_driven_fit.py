"""What `fit` learns from driven runs."""

import dataclasses

import jax
import numpy as np
import pytest
from comparisons import assert_close, difference
from driven_systems import (
    LINEAR,
    PLAIN,
    T,
    hardening,
    relative,
    signal,
    spring,
    spring_data,
    spring_model,
    start,
)
from scipy.integrate import cumulative_trapezoid

import jaxdmd
from jaxdmd.encoding.basis import reduce
from jaxdmd.routes.driven import refinement, regression
from jaxdmd.routes.driven.committee import blended
from jaxdmd.routes.driven.dictionary import Memories, untrained
from jaxdmd.routes.driven.folds import folds_of
from jaxdmd.routes.driven.padding import padded
from jaxdmd.routes.driven.records import records_of
from jaxdmd.routes.driven.settings import Structure
from jaxdmd.routes.driven.shooting import retried, segments_of

pytestmark = pytest.mark.filterwarnings("error")
U, X = signal(10), start(10) / 2


def records(data):
    return records_of(data, reduce(data, True, 1e-9, 256, False))


@pytest.mark.slow
def test_the_search_finds_a_nonlinearity_in_runs_of_unequal_length():
    times = [T[:length] for length in (161, 120, 140)]
    controls = [signal(seed, t) for seed, t in enumerate(times)]
    states = [hardening(controls[seed], start(seed), t) for seed, t in enumerate(times)]
    data = jaxdmd.Snapshots(None, times, states, controls=controls)
    model = jaxdmd.fit(data, dmd=jaxdmd.DrivenDMD(2, delays=1, **PLAIN))
    predicted, truth = model.predict(None, T, controls=U, initial=X), hardening(U, X)
    assert relative(predicted, truth) < 2e-3
    estimate = model.error_estimate(None, T, controls=U, initial=X)
    assert 1 / 3 < np.linalg.norm(estimate) / np.linalg.norm(predicted - truth) < 3

    settings = {name: getattr(model, name) for name in ("rbf", "dmd", "clock", "route")}
    again = jaxdmd.fit(data, **settings)
    assert_close(again.predict(None, T, controls=U, initial=X), predicted, 1e-9)
    with pytest.raises(ValueError, match="no parameters to study"):
        jaxdmd.propagate(model, T, controls=U)


@pytest.mark.slow
def test_one_noisy_sensor_on_a_second_order_system():
    t = np.arange(800) / 8
    force = signal(0, t) + signal(1, t) + signal(2, t)
    clean = spring(1.5, force, X, t)[:, :1]
    noisy = clean + np.random.default_rng(0).normal(0, 0.05 * clean.std(), clean.shape)
    data = jaxdmd.Snapshots(None, t, [noisy], controls=[force])
    model = jaxdmd.fit(data, dmd=jaxdmd.DrivenDMD(degree=1, taps=3, **PLAIN))
    assert model.validation.noise == pytest.approx(0.05, rel=0.15)
    truth = spring(1.5, U, np.array([0.2, 1.0]))[:, :1]
    assert relative(model.predict(None, T, controls=U, initial=truth[:12]), truth) < 0.03

    # One state does not show the speed.
    with pytest.warns(jaxdmd.AccuracyWarning, match="hidden states"):
        blind = model.predict(None, T, controls=U, initial=truth[0])
    estimate = model.error_estimate(None, T, controls=U, initial=truth[0])
    assert 1 / 3 < np.linalg.norm(estimate) / np.linalg.norm(blind - truth) < 10


@pytest.mark.slow
def test_steps_from_rest_on_one_sensor_beside_a_short_run():
    def response(controls):
        return spring(1.5, controls, np.zeros(2), T[: len(controls)])[:, :1]

    steps = [
        np.full((length, 1), height) for length, height in ((161, -1), (161, 2), (161, 1), (7, 1))
    ]
    data = jaxdmd.Snapshots(
        None, [T[: len(u)] for u in steps], list(map(response, steps)), controls=steps
    )
    model = jaxdmd.fit(data, dmd=jaxdmd.DrivenDMD(degree=1, taps=3, **PLAIN | {"at_rest": None}))
    assert_close(model.predict(None, T, controls=0.6 + 0 * U), response(0.6 + 0 * U), 1e-5)


@pytest.mark.slow
def test_controls_that_always_moved_together_warn_when_they_part():
    data = spring_data()
    twins = [np.hstack([u, u]) for u in data.controls]
    model = jaxdmd.fit(jaxdmd.Snapshots(data.params, T, data.states, controls=twins), dmd=LINEAR)
    truth, apart = spring(1.4, U, X), {"controls": np.hstack([U, U + 0.2]), "initial": X}
    assert_close(model.predict(1.4, T, controls=np.hstack([U, U]), initial=X), truth, 1e-3)
    with pytest.warns(jaxdmd.ExtrapolationWarning, match="the controls combine"):
        missed = model.predict(1.4, T, **apart) - truth
    assert np.linalg.norm(model.error_estimate(1.4, T, **apart)) > np.linalg.norm(missed) / 3


@pytest.mark.slow
def test_slow_memory_without_feedback():
    def voltage(current):
        charge = cumulative_trapezoid(current, T, axis=0, initial=0) / 20
        return 4 - charge - charge**3 - 0.1 * current * (1 + charge)

    currents = [1 + signal(seed) for seed in range(3)]
    data = jaxdmd.Snapshots(None, T, list(map(voltage, currents)), controls=currents)
    settings = PLAIN | {"integral": True, "degree": 3, "fast_degree": 1, "ridge": 1e-3}
    model = jaxdmd.fit(data, dmd=jaxdmd.DrivenDMD(delays=0, taps=1, **settings))
    assert_close(model.predict(None, T, controls=0.9 + U), voltage(0.9 + U), 1e-5)
    with pytest.warns(jaxdmd.ExtrapolationWarning, match="cannot start from initial"):
        model.predict(None, T, controls=0.9 + U, initial=[3.0])


@pytest.mark.slow
def test_complex_runs_from_varied_starts_without_controls():
    def run(first, t=T):
        return first * np.exp((-0.1 + 1j) * t)[:, None]

    data = jaxdmd.Snapshots(None, T, [run(x) for x in (1, 1j, -0.5 - 0.7j)], vary_initial=True)
    model = jaxdmd.fit(data, dmd=LINEAR)
    assert_close(model.predict(None, T + 5, initial=[0.3 - 0.4j]), run(0.3 - 0.4j), 1e-6)
    with pytest.warns(jaxdmd.AccuracyWarning, match="a blend of them"):
        assert_close(model.predict(None, T[8:]), run((0.5 + 0.3j) / 3)[8:], 1e-6)
    with pytest.raises(ValueError, match="had no controls"):
        model.predict(None, T, controls=U)
    with pytest.raises(ValueError, match=r"Draw plot\.spectrum\(model\.spectrum\(None\)\)"):
        jaxdmd.plot.rates(model)
    jaxdmd.plot.spectrum(model.spectrum(None))


@pytest.mark.slow
def test_a_missing_control_warns_at_the_fit_and_at_each_query():
    data = spring_data()
    wrong = jaxdmd.Snapshots(data.params, T, data.states, controls=data.controls[1:] + (U,))
    with pytest.warns(jaxdmd.AccuracyWarning, match="missing from the controls"):
        model = jaxdmd.fit(wrong, dmd=LINEAR)
    with pytest.warns(jaxdmd.AccuracyWarning, match="cannot be trusted"):
        model.predict(1.4, T, controls=U, initial=X)


def test_a_diverging_run_stays_finite_and_warns():
    model = spring_model()
    unstable = jax.tree.map(
        lambda x: 30 * x if x is model._surrogate.predictor.committee.members[0].increments else x,
        model,
    )
    with pytest.warns(jaxdmd.ExtrapolationWarning, match="may diverge"):
        assert np.isfinite(unstable.predict(1.4, T, controls=U, initial=X)).all()
    assert unstable.error_estimate(1.4, T, controls=U, initial=X)[-1].min() > 1


@pytest.mark.parametrize("horizon", [1024, 7])
@pytest.mark.parametrize(
    "structure",
    [Structure(2, param_degree=2), Structure(1, 2, degree=3, units=2), Structure(2, 0, units=2)],
)
def test_the_sensitivities_match_finite_differences(structure, horizon):
    memories = Memories(found := records(spring_data()), structure)
    model, segments = untrained(memories), segments_of(memories, 2**13, found.edges)
    first = regression.first_attempt(model, regression.regressions(model, segments), segments)
    now, random = retried(model, first.weights, segments, horizon), np.random.default_rng(0)
    free, scales = np.ones(len(now.weights.flat()), bool), 1.0 + np.arange(structure.rank)
    slopes = refinement._sensitivities(model, now, segments, horizon, free, scales)
    change, shift = random.normal(size=len(free)), random.normal(size=now.shifts.shape[1:])

    def errors(h):
        weights = now.weights.shaped(now.weights.flat() + h * change)
        return retried(model, weights, segments, horizon, now.shifts + h * shift).errors

    expected = -slopes[:, memories.depth :, :, :-1] @ np.append(shift, change) / scales
    assert_close(difference(errors, 0.0, 1e-7), expected, 1e-5)


@pytest.mark.parametrize("ample", [0, 300])
def test_the_host_and_the_padded_model_take_the_step_of_a_query(ample):
    memories = Memories(found := records(spring_data()), Structure(2, 2, degree=3, units=3))
    model, segments = untrained(memories).model, segments_of(memories, 2**13, found.edges)
    flat = np.random.default_rng(0).normal(size=len(model.weights.flat()))
    model = dataclasses.replace(model, weights=model.weights.shaped(flat))
    # Far enough for the limits to act.
    history = 3 * segments.history
    on_host = segments.at(model, model.weights, history).leading(model.weights.output)
    for own in (model, padded(model, ample)):
        rows = history[1, 9], segments.drive[1, 9], own.of_params(segments.points[1])
        assert_close(own.step(own.weights, *rows)[0], on_host[1, 9], 1e-10)


@pytest.mark.parametrize(
    ("params", "kind"),
    [
        ([1, 2, 3, 4, 5, 5], "points"),
        ([1, 1, 1, 2, 2, 2], "runs"),
        ([1, 1, 2, 2, 2, 3], "stretches"),
    ],
)
def test_folds_hold_out_what_they_simulate_and_never_an_end_point(params, kind):
    controls = [signal(seed) for seed in range(6)]
    found = records(jaxdmd.Snapshots(params, T, controls, controls=controls))
    folds = folds_of(found)
    assert folds.kind == kind and sum(fold.held_out for fold in folds.folds).max() == 1
    for fold in folds.folds:
        assert all(fold.held_out[first:end].all() for first, end in fold.pieces)
        assert {min(params), max(params)} <= set(found.params[found.owners[~fold.held_out], 0])


def test_gaps_in_a_record_are_bridged_and_not_fitted():
    t = np.delete(T, [30, *range(60, 75)])
    found = records(jaxdmd.Snapshots(None, t, [signal(0, t)], controls=[t]))
    assert found.step == pytest.approx(T[1]) and np.allclose(found.controls[:, 0], T)
    assert set(range(63, 72)) <= set(np.flatnonzero(~found.observed)) <= set(range(61, 74))


def test_a_member_that_strays_hardly_counts():
    values = np.array([1.0, 1.02, 0.98, 9.0])[:, None, None]
    assert blended(values, 1e-4)[0, 0] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"route": "modal"}, "Leave route out"),
        ({"clock": "warped"}, "Leave clock out"),
        ({"rbf": jaxdmd.RBF()}, "Leave rbf out"),
        ({"dmd": jaxdmd.DrivenDMD(delays=100)}, "bear at most 40"),
        ({"dmd": jaxdmd.KernelDMD()}, "Give a jaxdmd.DrivenDMD"),
        (
            {
                "dmd": dataclasses.replace(
                    LINEAR,
                    delays=20,
                    taps=32,
                    param_degree=4,
                    degree=5,
                    fast_degree=5,
                    control_affine=False,
                )
            },
            "too many monomials",
        ),
    ],
)
def test_settings_that_cannot_serve_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        jaxdmd.fit(spring_data(), **settings)


def test_runs_that_teach_nothing_are_refused():
    controls = np.hstack([U, np.full_like(U, 3)])
    data = jaxdmd.Snapshots(None, T, [U], controls=[controls], control_names=["a", "b"])
    with pytest.raises(ValueError, match="Control 'b' never varies"):
        jaxdmd.fit(data)
    with pytest.raises(ValueError, match="states never vary"):
        jaxdmd.fit(jaxdmd.Snapshots(None, T, [np.ones_like(U)], controls=[U]))
    with pytest.raises(ValueError, match="knows no controls"):
        jaxdmd.fit_paper(spring_data())
    with pytest.raises(ValueError, match="taps is 99"):
        jaxdmd.DrivenDMD(taps=99)
