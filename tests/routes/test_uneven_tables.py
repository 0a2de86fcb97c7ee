"""The warped clock and graded grids, against closed forms."""

import functools

import jax
import numpy as np
import pytest
from comparisons import assert_close, difference
from fitted import assert_predicts, fit_of
from hypothesis import given
from hypothesis import strategies as st

import jaxdmd
from jaxdmd.alignment.warp import graded_grid, positions_on, remap

T, LOGGED, MUS = (
    np.linspace(0, 10, 201),
    np.append(0, np.geomspace(1e-6, 10, 120)),
    np.linspace(1, 2, 6),
)


def pulse(mu, t):
    """On at 1, and off at a time that is not itself the parameter."""
    on, off = (-np.expm1(-np.outer((t - x).clip(0), [3.0, 1.0])) for x in (1, 2 + mu**2))
    return on - off


def decades(mu, t):
    return np.exp(-mu * np.outer(t, [1e4, 1e2, 1])) @ np.array([[1, 0], [1, -1], [1, 1]])


@functools.cache
def model(name):
    return fit_of(pulse, MUS, T, 12.0) if name == "warped" else fit_of(decades, MUS, LOGGED, 12.0)


@pytest.mark.slow
def test_the_plain_call_aligns_a_switch():
    assert model("warped").clock == "warped"
    assert_predicts(model("warped"), pulse, (1.1, 1.52, 1.9), np.linspace(0, 12, 300), 0.02)


@pytest.mark.slow
def test_logarithmic_times_keep_every_decade_in_a_small_table():
    times = np.geomspace(2e-6, 12, 90)
    assert_predicts(model("graded"), decades, (1.1, 1.52), times, 1e-3)
    assert_close(model("graded").predict(1.52, times), decades(1.52, times), 1e-3)
    assert model("graded")._surrogate.predictor.clock.samples < 4 * len(LOGGED)


@pytest.mark.slow
def test_each_run_may_have_its_own_graded_times():
    times = [np.append(0, np.geomspace(1e-6 * mu, 10, int(90 * mu))) for mu in MUS]
    found = jaxdmd.fit(jaxdmd.Snapshots(MUS, times, list(map(decades, MUS, times))), 10.0)
    assert_predicts(found, decades, (1.1, 1.52), LOGGED, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["warped", "graded"])
def test_gradients_files_cuda_and_the_range(name, tmp_path):
    times = np.array([3e-4, 0.02, 0.6, 2.3, 5.1, 11.0])
    model(name).save(tmp_path / "model.h5")
    loaded = jaxdmd.load(tmp_path / "model.h5")
    np.testing.assert_array_equal(loaded.predict(1.3, times), model(name).predict(1.3, times))
    assert_close(
        loaded.sweep([1.7, 1.3], times)[1], loaded.select([0, 1]).predict(1.3, times), 1e-9
    )

    def total(x):
        return loaded.predict(x[0], x[1] * times).sum()

    point = np.array([1.3, 1.0])
    slopes = [difference(lambda h, e=e: total(point + h * e), 0.0, 1e-5) for e in np.eye(2)]
    assert_close(jax.jit(jax.grad(total))(point), slopes, 1e-4)
    assert (
        "callback" not in jax.jit(total).trace(point).lower(lowering_platforms=("cuda",)).as_text()
    )
    assert np.isfinite(loaded.spectrum(1.3).eigenvalues).all()
    with pytest.raises(ValueError, match="outside the model's time range"):
        loaded.predict(1.3, 12.5)


def test_what_cannot_be_served_is_refused_or_warns():
    with pytest.raises(ValueError, match="needs a switch, kink or front"):
        fit_of(lambda mu, t: np.exp(-mu * t)[:, None], MUS, T, 10.0, clock="warped")
    with pytest.warns(jaxdmd.AccuracyWarning) as caught:
        fit_of(decades, MUS, LOGGED[::4], 10.0, route="interpolate_first", dmd=jaxdmd.ExactDMD(2))
    assert "resampled onto even grids" in str(caught[0].message)


@given(st.integers(0, 2**16))
def test_a_warp_is_monotone_takes_events_to_events_and_has_an_inverse(seed):
    old, new = np.random.default_rng(seed).uniform(0.1, 3, (2, 1, 3))
    times = np.linspace(-1, 12, 50)[None]
    warped = remap(times, old, new)
    assert (np.diff(warped) > 0).all()
    assert_close(remap(old.cumsum(axis=1), old, new), new.cumsum(axis=1), 1e-12)
    assert_close(remap(warped, new, old), times, 1e-12)


@given(st.floats(-9, -1), st.integers(60, 200))
def test_a_graded_grid_is_as_fine_as_its_run_and_can_be_inverted(first, count):
    run = np.append(0, np.logspace(first, 2, count))
    grid = graded_grid([run], 100.0)
    assert_close(positions_on(grid, grid), np.arange(len(grid)), 1e-9)
    assert np.diff(positions_on(grid, run)).min() > 0.8 and np.diff(grid).max() <= 1
