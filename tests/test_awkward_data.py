"""Data that is valid but trips up a textbook implementation, with settings given or chosen."""

import contextlib

import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_close
from problems import DT, MU, PARAMS, QUERY, TIMES, UNTIL, quick_fit, ring, snapshots, spiral

import jaxdmd
from jaxdmd import ExactDMD

pytestmark = pytest.mark.filterwarnings("error")
ON_GRID = np.array([0.0, 6.25, 10.5, 12.25, 15.0])


def alternating(mu, t):
    steps = np.rint(np.asarray(t) / DT)[:, None]
    return np.hstack([mu * (-0.95) ** steps, (0.9 + 0.02 * mu) ** steps])


def doubts_of(system):
    """Between its samples an alternating run is unknown. Queries on them do not warn."""
    unresolved = pytest.warns(jaxdmd.AccuracyWarning, match="not resolved")
    return unresolved if system is alternating else contextlib.nullcontext()


# The system, and a variant that represents each of its runs.
SYSTEMS = {
    "zero initial state": (lambda mu, t: ring(mu, t) - ring(mu, [0.0]), ExactDMD(3, affine=True)),
    "constant channels": (
        lambda mu, t: ring(mu, t) * [1, 1, 1, 0, 0] + [0, 0, 0, 7, 0],
        ExactDMD(4),
    ),
    "negative real eigenvalue": (alternating, ExactDMD(2)),
    "rank above the data's": (ring, ExactDMD(40)),
    "numpy integer as rank": (ring, ExactDMD(np.int64(3))),
    "complex": (spiral, ExactDMD(2)),
}
HARDEST = ["zero initial state", "negative real eigenvalue", "complex"]


@pytest.mark.parametrize(
    ("case", "route"),
    [(case, "forecast_first") for case in SYSTEMS]
    + [(case, "interpolate_first") for case in HARDEST],
)
def test_with_given_settings(case, route):
    system, dmd = SYSTEMS[case]
    with doubts_of(system):
        model = quick_fit(snapshots(system), dmd=dmd, route=route)
    prediction, truth = model.predict(MU, ON_GRID), system(MU, ON_GRID)
    assert prediction.dtype == truth.dtype
    assert_close(prediction, truth, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("case", HARDEST)
def test_with_chosen_settings(case):
    system = SYSTEMS[case][0]
    with doubts_of(system):
        model = jaxdmd.fit(snapshots(system), UNTIL)
    assert_close(model.predict(MU, ON_GRID), system(MU, ON_GRID), 1e-3)


@pytest.mark.parametrize("given", [{}, {"rbf": None}], ids=["given", "chosen"])
def test_a_parameter_that_never_varies(given):
    params = np.stack([np.zeros(9), PARAMS], axis=1)
    model = quick_fit(snapshots(lambda mu, t: ring(mu[1], t), params), **given)
    assert_close(model.predict([0, MU], QUERY), ring(MU, QUERY), 1e-5)
    with pytest.warns(jaxdmd.ExtrapolationWarning):
        model.predict([1, MU], QUERY)


@pytest.mark.parametrize(("start", "unit"), [(-40.0, 1.0), (0.0, 1e-9), (1.7e9, 3600.0)])
def test_any_start_and_step(start, unit):
    data = jaxdmd.Snapshots(PARAMS, start + unit * TIMES, snapshots().states)
    model = quick_fit(data, start + unit * UNTIL)
    assert_close(model.predict(MU, start + unit * QUERY), ring(MU, QUERY), 1e-5)
    assert_close(np.max(model.spectrum(MU).rates.imag) * unit, 1.2 + 0.1 * MU, 1e-6)


def test_fields_of_very_different_size_are_equally_accurate():
    def both(mu, t):
        return np.hstack([1e9 * ring(mu, t), 1e-9 * ring(mu, t / 2)])

    data = snapshots(both, fields={"large": slice(0, 5), "small": slice(5, 10)})
    model = quick_fit(data, dmd=ExactDMD(6))
    for name, channels in data.fields.items():
        assert_close(model.select(name).predict(MU, QUERY), both(MU, QUERY)[:, channels], 1e-5)


def test_a_field_that_is_zero_throughout():
    data = snapshots(
        lambda mu, t: np.pad(ring(mu, t), ((0, 0), (0, 2))),
        fields={"moving": slice(0, 5), "zero": slice(5, 7)},
    )
    expected = np.pad(ring(MU, QUERY), ((0, 0), (0, 2)))
    assert_close(quick_fit(data).predict(MU, QUERY), expected, 1e-5)


@pytest.mark.parametrize("level", [0, 3])
def test_integer_runs_at_rest(level):
    model = jaxdmd.fit(jaxdmd.Snapshots([1, 2, 3], range(12), np.full((3, 12, 2), level)))
    np.testing.assert_allclose(model.predict(1.5, [0, 5.5, 22]), level, atol=1e-9)


def test_the_least_data_that_is_accepted():
    data = snapshots(lambda mu, t: mu * 0.5 ** t[:, None], [1.0, 2.0], np.arange(4.0))
    assert_close(jaxdmd.fit(data).predict(1.5, [0, 3, 6]), [[1.5], [1.5 / 8], [1.5 / 64]], 1e-6)


@pytest.mark.parametrize(
    "convert",
    [jnp.asarray, np.asfortranarray, np.float32, list, np.ndarray.tolist],
    ids=["jax", "fortran", "float32", "arrays", "lists"],
)
def test_states_in_any_container(convert):
    data = jaxdmd.Snapshots(PARAMS, TIMES, convert(snapshots().states))
    assert_close(quick_fit(data).predict(MU, QUERY), ring(MU, QUERY), 1e-5)


def test_runs_in_any_order():
    data = snapshots(params=np.random.default_rng(0).permutation(PARAMS))
    assert_close(quick_fit(data, clock="estimated").predict(MU, QUERY), ring(MU, QUERY), 1e-4)
