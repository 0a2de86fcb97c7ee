"""A model's file is at most about twice its runs, and loses no accuracy that matters."""

import functools
import json

import h5py
import numpy as np
import pytest
from comparisons import assert_close
from problems import quick_fit, snapshots

import jaxdmd
from jaxdmd.model import compaction

pytestmark = pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")

TIMES = np.linspace(0, 10, 601)
QUERY = np.linspace(0.01, 19.9, 77)
RATES = np.linspace(0.5, 2, 8)
# Like the species of a reaction, in one field.
SIZES = np.geomspace(1, 1e-6, len(RATES))
MU = 1.43


def species(mu, t):
    """Of full rank, so that the basis saves nothing."""
    phases = np.outer(t, RATES * (1 + 0.02 * mu))
    return SIZES * np.exp(-0.03 * mu * t)[:, None] * (1 - np.cos(phases)) / (2 + np.sin(phases))


def fit(data=None, **settings):
    data = snapshots(species, times=TIMES) if data is None else data
    return quick_fit(data, 20.0, **{"dmd": jaxdmd.ExactDMD(8, stabilize=True)} | settings)


@functools.cache
def fitted(route="forecast_first"):
    return fit(route=route)


def unrounded(monkeypatch, *data, **settings):
    monkeypatch.setattr(compaction, "_SMALL", np.inf)
    return fit(*data, **settings)


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
@pytest.mark.slow
def test_the_file_is_at_most_twice_the_runs_and_answers_as_the_model_does(route, tmp_path):
    model, path = fitted(route), tmp_path / "model.h5"
    model.save(path)
    assert path.stat().st_size < 2 * len(model.params) * species(MU, TIMES).nbytes
    for method in ("predict", "error_estimate"):
        found, expected = (getattr(x, method)(MU, QUERY) for x in (jaxdmd.load(path), model))
        np.testing.assert_array_equal(found, expected)


def test_rounding_keeps_the_prediction_and_the_estimate_of_each_channel(monkeypatch):
    model, exact = fitted(), unrounded(monkeypatch)
    assert 0 < np.abs(model.predict(MU, QUERY) - exact.predict(MU, QUERY)).max() < 1e-9
    found, expected = (np.asarray(x.error_estimate(MU, QUERY)) for x in (model, exact))
    changes = np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
    assert 0 < changes.max() < 0.01
    assert model.validation == exact.validation
    assert model.select(7).validation.expected == pytest.approx(
        exact.select(7).validation.expected, 0.01
    )


def test_a_run_that_starts_slowly_keeps_its_digits():
    data = snapshots(lambda mu, t: mu * species(MU, t) * t[:, None] ** 4, times=TIMES)
    early = TIMES[1:4]
    found = fit(data).predict(1.5, early)[:, 0]
    np.testing.assert_allclose(found, 1.5 * species(MU, early)[:, 0] * early**4, 1e-3)


def test_rounding_allows_for_weights_that_amplify_it(monkeypatch):
    data = snapshots(species, np.append(np.linspace(1, 2, 4), 1.0001), TIMES)
    model, exact = fit(data), unrounded(monkeypatch, data)
    assert 0 < np.abs(model.predict(1.15, QUERY) - exact.predict(1.15, QUERY)).max() < 1e-9


def test_a_basis_without_a_tolerance_keeps_every_digit_of_the_prediction(monkeypatch):
    model, exact = fit(basis_tolerance=0), unrounded(monkeypatch, basis_tolerance=0)
    np.testing.assert_array_equal(model.predict(MU, QUERY), exact.predict(MU, QUERY))


@pytest.mark.slow
def test_a_selection_of_a_rounded_model_answers_alike():
    model = fitted()
    for channel in (0, 7):
        for method in ("predict", "error_estimate"):
            found, whole = (getattr(x, method)(MU, QUERY) for x in (model.select(channel), model))
            assert_close(found[:, 0], whole[:, channel], 1e-7)


def test_a_model_without_a_forecast_holds_no_errors_of_one():
    model = jaxdmd.fit(snapshots(), "end", rbf=jaxdmd.RBF("gaussian", 1.0), clock="physical")
    assert model._uncertainty.errors.forecast.size == 0


def test_equal_arrays_are_stored_once(ring_model, tmp_path):
    ring_model().save(tmp_path / "model.h5")
    nodes = []
    with h5py.File(tmp_path / "model.h5") as file:
        json.loads(file["description"][()].tobytes(), object_hook=nodes.append)
    arrays = [x for x in nodes if x["type"] == "array"]
    assert len({x["path"] for x in arrays}) < len(arrays)
