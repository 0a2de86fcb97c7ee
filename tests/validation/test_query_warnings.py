"""A query warns by its own estimate, whatever was done to the model, and not otherwise."""

import warnings
from pathlib import Path
from unittest import mock

import driven_systems
import jax
import numpy as np
import pytest
from driven_systems import LINEAR, STIFFNESS, T, signal, spring, start
from problems import MU, PARAMS, QUERY, TIMES, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd.routes.aligned.uncertainty import AlignedUncertainty

pytestmark = pytest.mark.filterwarnings("error")
FILES = Path(__file__).parents[1] / "files"
GIVEN = {"controls": signal(10), "initial": np.append(start(10), MU**2)}


def with_a_rough_channel(mu, t):
    """The last is small, and changes with the parameter faster than the runs show."""
    gain = np.random.default_rng(int(1000 * mu)).normal()
    return np.column_stack([ring(mu, t), 1e-3 * gain * np.cos(t)])


def driven_with(extra):
    """The spring, and a field `extra(stiffness, states, seed)`."""
    controls = [signal(seed) for seed in range(len(STIFFNESS))]
    runs = [spring(k, controls[seed], start(seed)) for seed, k in enumerate(STIFFNESS)]
    runs = [np.column_stack([x, extra(STIFFNESS[seed], x, seed)]) for seed, x in enumerate(runs)]
    fields = {"motion": slice(0, 2), "extra": slice(2, 3)}
    return jaxdmd.Snapshots(STIFFNESS, T, runs, controls=controls, fields=fields)


def test_rounding_to_single_precision_counts():
    model = quick_fit(
        snapshots(lambda mu, t: 3e7 + ring(mu, t)), dmd=jaxdmd.ExactDMD(3, affine=True)
    )
    model.predict(MU, QUERY)
    with pytest.warns(jaxdmd.AccuracyWarning):
        model.astype("float32").predict(MU, QUERY)


def test_a_selection_that_was_made_under_jit():
    model = quick_fit(snapshots(with_a_rough_channel), TIMES[-1], dmd=jaxdmd.ExactDMD(5))
    near_the_edge = 1.05
    jax.jit(lambda model: model.select([0]))(model).predict(near_the_edge, TIMES)
    with pytest.warns(jaxdmd.AccuracyWarning):
        jax.jit(lambda model: model.select([5]))(model).predict(near_the_edge, TIMES)


@pytest.mark.slow
def test_no_point_is_missed_where_a_channel_passes_through_zero():
    def run(mu, t):
        return np.sin(9 * mu) * np.cos(t)[:, None]

    with warnings.catch_warnings(action="ignore"):
        model = quick_fit(snapshots(run, PARAMS[::2]), TIMES[-1], dmd=jaxdmd.ExactDMD(2, delays=2))

    def warns(model, mu):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.predict(mu, TIMES)
        return bool(caught)

    points = np.linspace(1.002, 1.998, 200)
    screened = [warns(model, mu) for mu in points]
    with mock.patch.object(AlignedUncertainty, "priority", lambda *_: np.ones(1)):
        assert screened == [warns(model, mu) for mu in points]
    assert 0 < sum(screened) < len(points)


@pytest.mark.slow
def test_a_small_channel_that_is_selected_beside_one_in_a_moving_frame():
    x, t = np.linspace(0, 10, 64)[None], np.linspace(0, 3, 25)

    def run(mu, t):
        return np.hstack([np.tanh(4 * (x - 1 - mu * t[:, None])), with_a_rough_channel(mu, t)])

    data = snapshots(run, PARAMS[::2], t, fields={"front": slice(0, 64), "rest": slice(64, 70)})
    model = jaxdmd.fit(data, t[-1], transport=True, route="forecast_first")
    model.select([20, 64]).predict(MU, t)
    with pytest.warns(jaxdmd.AccuracyWarning, match="error of rest"):
        model.select([20, 69]).predict(MU, t)


@pytest.mark.slow
def test_a_driven_field_that_does_not_change_in_time_is_no_alarm():
    data = driven_with(lambda stiffness, states, _: np.full(len(states), stiffness**2))
    model = jaxdmd.fit(data, dmd=jaxdmd.DrivenDMD(**LINEAR._given() | {"rank": 3}))
    assert dict(model.validation.expected_by_field)["extra"] < 0.2
    np.testing.assert_allclose(model.predict(MU, T, **GIVEN)[:, 2], MU**2, 0.02)


def test_a_driven_selection_has_its_own_expected_error():
    model = driven_systems.spring_model()
    each = [model.select(k).validation.expected for k in range(2)]
    assert min(each) < model.validation.expected < max(each)
    assert model.select([0, 1]).validation.expected == pytest.approx(max(each))


@pytest.mark.slow
def test_a_driven_model_of_the_last_format_that_was_poor_still_warns():
    # Its field y differs far more between the runs than within one, and is mostly noise.
    model, t = jaxdmd.load(FILES / "poor_driven_of_0.2.h5"), 0.1 * np.arange(120)
    with pytest.warns(jaxdmd.AccuracyWarning, match="expected error of y"):
        model.predict(1.45, t, controls=signal(1, t), initial=[0.0, 145.0])
