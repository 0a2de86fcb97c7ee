"""Models with hidden states, against SciPy's filters."""

import jax
import numpy as np
import pytest
from comparisons import assert_close
from driven_systems import relative
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, lsim

import jaxdmd
from jaxdmd import SubspaceDMD
from jaxdmd.identification.poles import onset_of, realised, responses
from jaxdmd.routes.driven import choice
from jaxdmd.routes.driven.direct import Direct

pytestmark = pytest.mark.filterwarnings("error::jaxdmd.AccuracyWarning")
T = np.arange(600.0)
POLES = np.linspace(0.97, 0.9, 6) * np.exp(1j * np.linspace(0.2, 2.6, 6))


def white(seed):
    return np.append(0, np.random.default_rng(seed).uniform(-1, 1, len(T) - 1))[:, None]


def modes(u):
    return sum(lfilter([0, 1], [1, -pole], u, axis=0).real for pole in POLES)


def lagging(u, pole=0.9, dead=0):
    return lfilter([0] * (dead + 1) + [1 - pole], [1, -pole], u, axis=0)


def fitted(plant, noise=0.0, fields=None, **settings):
    controls = [white(seed) for seed in range(4)]
    states = np.array(list(map(plant, controls)))
    states += noise * states.std() * np.random.default_rng(0).normal(size=states.shape)
    return jaxdmd.fit(
        jaxdmd.Snapshots(None, T, states, controls=controls, fields=fields), **settings
    )


def error_of(model, plant):
    return relative(np.asarray(model.predict(None, T, controls=white(9))), plant(white(9)))


@pytest.mark.slow
def test_the_plain_call_finds_twelve_poles_behind_one_sensor():
    model = fitted(modes)
    assert error_of(model, modes) < 1e-4
    found = model.spectrum(None).eigenvalues
    assert np.abs(found[:, None] - POLES[None]).min(axis=0).max() < 1e-4


@pytest.mark.slow
def test_a_dead_time_of_seventy_samples_behind_a_saturating_valve():
    def plant(u):
        return lagging(np.tanh(1.5 * u), dead=70)

    model = fitted(plant, 0.02, dmd=SubspaceDMD())
    assert 65 < model.dmd.dead_times[0] <= 71
    assert error_of(model, plant) < 0.02


@pytest.mark.slow
def test_each_field_may_have_a_model_of_its_own(tmp_path):
    def plant(u):
        return np.hstack([modes(u), 300 + lagging(u**2, 0.99)])

    each = SubspaceDMD(12, degrees=[1]), SubspaceDMD(0, degrees=[2])
    model = fitted(plant, fields={"fast": slice(0, 1), "slow": slice(1, 2)}, dmd=[each])
    assert [x.rank for x in model.dmd[0]] == [12, 0]
    model.save(tmp_path / "model.h5")
    found = np.asarray(jaxdmd.load(tmp_path / "model.h5").predict(None, T, controls=white(9)))
    for field in np.eye(2, dtype=bool):
        assert relative(found[:, field], plant(white(9))[:, field]) < 0.02


def rectified(u):
    """Only a joint model has the signal that its output polynomial needs for the other fields."""
    return np.hstack([signal := lagging(u, 0.7), np.abs(signal), signal**2])


FIELDS = {"linear": slice(0, 1), "rectified": slice(1, 2), "squared": slice(2, 3)}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
def test_fields_mix_a_joint_model_with_their_own_and_the_settings_say_so(monkeypatch, tmp_path):
    calls, mixed_trial = [], Direct.mixed_trial

    def recorded(direct, joint, by_field):
        calls.append((direct, joint, by_field, mixed := mixed_trial(direct, joint, by_field)))
        return mixed

    monkeypatch.setattr(Direct, "mixed_trial", recorded)
    # The mixed model is the last before the recurrences, which take most of the time.
    monkeypatch.setattr(choice.Search, "run", lambda search: None)
    monkeypatch.setattr(choice.Standings, "members", lambda standings: standings.trials[-1:])
    model = fitted(rectified, fields=FIELDS)

    ((direct, joint, by_field, mixed),) = calls
    (_, linear), (_, bent), _ = by_field.parts
    assert mixed.squares_along(linear) < 1e-4 * joint.squares_along(linear)
    assert mixed.squares_along(bent) == pytest.approx(joint.squares_along(bent), 1e-3)
    assert mixed.squares_along(bent) < by_field.squares_along(bent) / 4
    # Nothing is mixed where one side is never the better.
    joint.tested = by_field.tested
    assert mixed_trial(direct, joint, by_field) is None

    assert [x.joint for x in model.dmd[0]] == [None, True, True]
    assert "joint=True" in repr(model.dmd) and "SubspaceDMD" in repr(model)
    poles = np.asarray(model.spectrum(None).eigenvalues)
    assert len(poles) == len(np.unique(poles.round(9)))
    model.save(tmp_path / "model.h5")
    again = fitted(rectified, fields=FIELDS, dmd=jaxdmd.load(tmp_path / "model.h5").dmd)
    assert again.dmd == model.dmd
    assert_close(*(x.predict(None, T, controls=white(9)) for x in (again, model)), 1e-9)


@pytest.mark.slow
def test_each_field_is_judged_by_its_own_error():
    def plant(u):
        """No model here has the product, and the coordinates mix it with the exact field."""
        return np.hstack([signal := lagging(u), signal + 3 * signal * lagging(u, dead=9)])

    dmd = SubspaceDMD(1, degrees=[1], integral_degree=0, output_degree=1, transient=False)
    with pytest.warns(jaxdmd.AccuracyWarning, match="cannot be trusted"):
        model = fitted(plant, fields={"exact": slice(0, 1), "poor": slice(1, 2)}, dmd=dmd)
    with pytest.warns(jaxdmd.AccuracyWarning, match="poor"):
        missed = model.predict(None, T, controls=(u := white(9))) - plant(u)
    errors, estimates = (
        np.sqrt(np.mean(x**2, axis=0)) / plant(u).std(axis=0)
        for x in (missed, model.error_estimate(None, T, controls=u))
    )
    expected = dict(model.validation.expected_by_field)
    assert max(errors[0], estimates[0], expected["exact"]) < 0.02
    assert [estimates[1], expected["poor"]] == pytest.approx([errors[1]] * 2, rel=0.3)
    # Alone, the exact field needs no warning.
    exact = model.select("exact")
    assert exact.validation.expected == pytest.approx(expected["exact"])
    exact.predict(None, T, controls=u)


@pytest.mark.slow
def test_a_free_start_is_read_from_the_first_states():
    def cut(seed):
        both = np.vstack([white(seed + 50), white(seed)])
        return both[len(T) :], modes(both)[len(T) :]

    controls, states = zip(*map(cut, range(4)), strict=True)
    dmd = SubspaceDMD(12, degrees=[1], output_degree=1, at_rest=False)
    model, (u, truth) = (
        jaxdmd.fit(jaxdmd.Snapshots(None, T, states, controls=controls), dmd=dmd),
        cut(9),
    )
    found = jax.jit(lambda x: model.predict(None, T, controls=u, initial=x))(truth[:40])
    assert relative(np.asarray(found), truth) < 0.01


@pytest.mark.slow
def test_a_start_from_rest_under_a_control_that_jumps_needs_no_further_poles():
    def plant(u):
        return lsim(([0.25], [1, 0.1, 0.25]), u, T[1:] - 1)[1][:, None]

    controls = [white(seed)[1:] for seed in range(3)]
    data = jaxdmd.Snapshots(None, T[1:], list(map(plant, controls)), controls=controls)
    model, u = jaxdmd.fit(data, dmd=SubspaceDMD()), white(9)[1:]
    assert (model.dmd.rank, model.dmd.at_rest) == (2, True)
    assert relative(np.asarray(model.predict(None, T[1:], controls=u)), plant(u)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("dmd", [SubspaceDMD(), jaxdmd.GeneratorDMD(degree=1)], ids=repr)
def test_a_record_with_a_gap_that_swallows_a_fold(dmd):
    def plant(u):
        return lsim(([0.1], [1, 0.1]), u, T)[1][:, None]

    kept, (u, new) = np.r_[0:190, 310:600], (lagging(white(seed), 0.8) for seed in (0, 9))
    data = jaxdmd.Snapshots(None, [T[kept]], [plant(u)[kept]], controls=[u[kept]])
    found = jaxdmd.fit(data, dmd=dmd).predict(None, T, controls=new, initial=plant(new)[:5])
    assert relative(np.asarray(found), plant(new)) < 0.1


@given(st.floats(0.1, 0.99), st.floats(0.1, 3.0), st.floats(-0.99, 0.99))
def test_the_realisation_has_the_responses_that_training_used(radius, angle, real):
    poles, inputs = np.array([radius * np.exp(1j * angle), real]), white(1)[1:20]
    transition, inflow = realised(poles)
    hidden = [np.outer(onset_of(poles), inputs[0])]
    for row in inputs[1:]:
        hidden.append(transition @ hidden[-1] + np.outer(inflow, row))
    assert_close(responses(poles, inputs), np.array(hidden), 1e-10)


def test_a_dead_time_for_each_control_is_required():
    with pytest.raises(ValueError, match="one dead time and one degree for each"):
        fitted(modes, dmd=SubspaceDMD(dead_times=[1, 2]))
