"""A field that is zero in all runs, such as a fixed node, is predicted as zero and never warns."""

import numpy as np
import pytest

import jaxdmd

pytestmark = pytest.mark.filterwarnings("error")
PARAMS, X = np.random.default_rng(0).uniform(1, 2, (14, 2)), np.linspace(0, 1, 4)
PROFILES = np.sin(PARAMS[:, :1] * X) * PARAMS[:, 1:]


def test_of_steady_runs():
    model = jaxdmd.fit(jaxdmd.Snapshots(PARAMS, None, PROFILES), rbf=jaxdmd.RBF("thin_plate"))
    found = np.asarray(model.predict([1.4, 1.5]))
    assert found[0] == 0 == model.error_estimate([1.4, 1.5])[0]
    np.testing.assert_allclose(found, 1.5 * np.sin(1.4 * X), 0.02)


def test_of_runs_in_time():
    t, fields = np.linspace(0, 2, 21), {"wall": slice(0, 1), "inside": slice(1, 4)}
    data = jaxdmd.Snapshots(PARAMS, t, PROFILES[:, None] * np.exp(-t)[:, None], fields=fields)
    model = jaxdmd.fit(data, route="forecast_first", clock="physical")
    assert not np.any(model.predict([1.4, 1.5], t)[:, 0])
