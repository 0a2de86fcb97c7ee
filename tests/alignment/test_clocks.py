"""Runs on their own grids, and the three ways to lay them onto each other."""

import numpy as np
import pytest
from comparisons import assert_among, assert_close
from problems import MU, PARAMS, PATTERNS, QUERY, TIMES, UNTIL, quick_fit, ring, snapshots

import jaxdmd

RATE = -0.02 + 1.5j


def faster(mu, t):
    """One trajectory, run through at the speed `mu`."""
    turning = np.exp(RATE * mu * np.asarray(t))
    return np.stack([turning.real, turning.imag], axis=1) @ PATTERNS[:2]


def on_own_grids(system, grids):
    return jaxdmd.Snapshots(PARAMS, grids, list(map(system, PARAMS, grids)))


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
@pytest.mark.parametrize("clock", ["physical", "window", "estimated"])
def test_predictions_and_spectra_are_in_physical_time(clock, route):
    start, grid = 3.0, np.linspace(0, 3, 41)
    grids = [start + grid / (mu if clock == "window" else 1) for mu in PARAMS]
    data = on_own_grids(lambda mu, t: faster(mu, t - start), grids)
    model = quick_fit(data, None, clock=clock, route=route, dmd=jaxdmd.ExactDMD(2))
    # At equal times the runs drift out of phase, so their sum is less accurate.
    tolerance = 2e-3 if clock == "physical" else 1e-4

    last = start + 6 / (MU if clock == "window" else 1)
    t = np.linspace(start, last - 1e-4, 5)
    assert model.clock == clock
    assert_close(model.time_range(MU), [start, last], 1e-6)
    assert_close(model.predict(MU, t), faster(MU, t - start), tolerance)
    spectrum = model.spectrum(MU)
    assert_among(spectrum.rates, MU * np.array([RATE, RATE.conjugate()]), tolerance)
    assert_close(spectrum.reconstruct(t), faster(MU, t - start), tolerance)


def test_an_estimated_clock_cures_runs_that_cancel():
    data, t = snapshots(faster, PARAMS[::2], np.linspace(0, 15, 121)), 2 * QUERY
    model = quick_fit(data, 30.0, clock=None, dmd=jaxdmd.ExactDMD(2))
    assert model.clock == "estimated"
    assert_close(model.predict(MU, t), faster(MU, t), 1e-3)
    with pytest.warns(jaxdmd.AccuracyWarning, match="Between the runs"):
        assert quick_fit(data, 30.0, dmd=jaxdmd.ExactDMD(2)).clock == "physical"


def test_sampling_that_says_nothing_of_the_physics_is_not_taken_for_a_clock():
    counts = [41, 52, 47, 60, 43, 55, 49, 58, 45]
    grids = [np.linspace(0, 8 + count % 5, count) for count in counts]
    model = quick_fit(on_own_grids(ring, grids), clock=None)
    assert model.clock != "window"
    assert_close(model.predict(MU, QUERY), ring(MU, QUERY), 1e-4)


def test_uneven_times_are_resampled_and_that_is_noted():
    jitter = np.random.default_rng(0).uniform(-0.05, 0.05, (9, 41))
    jitter[:, [0, -1]] = 0
    model = quick_fit(on_own_grids(ring, list(TIMES + jitter)))
    assert_close(model.predict(MU, QUERY), ring(MU, QUERY), 1e-4)
    assert "resampled" in model.validation.notes[0]


def test_until_may_differ_between_runs():
    model = quick_fit(snapshots(), 10 + 4 * PARAMS)
    assert_close(model.time_range(MU), [0, 10 + 4 * MU], 1e-6)
    assert_close(model.predict(2.0, QUERY + 3.9), ring(2.0, QUERY + 3.9), 1e-4)
    with pytest.raises(ValueError, match=r"time range \[0, 14\]"):
        model.predict(1.0, QUERY)


def test_until_may_lie_off_the_grid_or_inside_the_window():
    for until in (UNTIL - 0.1, 4.1):
        model, t = quick_fit(snapshots(), until), np.linspace(0, until, 5)
        assert_close(model.time_range(MU), [0, until], 1e-12)
        assert_close(model.predict(MU, t), ring(MU, t), 1e-4)
