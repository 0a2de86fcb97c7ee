"""A model whose errors are brief spares most queries their check, and still warns of the others."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdmd
from jaxdmd.routes.aligned.survey import Surveyor
from jaxdmd.uncertainty.report import UNTRUSTED

TIMES, PARAMS = np.linspace(0, 80, 1025), np.linspace(1, 2, 7)


@functools.cache
def spiking():
    """The runs cannot show how the spike's height goes with the parameter."""
    spike = np.exp(-(((TIMES - 48) / 0.15) ** 2))
    runs = [(mu * np.sin(TIMES) + 0.45 * np.cos(25 * mu) * spike)[:, None] for mu in PARAMS]
    given = {"rbf": jaxdmd.RBF("cubic"), "clock": "physical", "route": "forecast_first"}
    return jaxdmd.fit(jaxdmd.Snapshots(PARAMS, TIMES, runs), 80.0, denoise=False, **given)


@pytest.mark.filterwarnings("error")
def test_only_times_that_gather_at_the_spike_are_checked_and_warn():
    model, at_spike = spiking(), np.linspace(47.95, 48.05, 200)
    assert model._uncertainty.watchful and model._uncertainty.budget.is_spread_out(TIMES)
    model.predict(1.42, TIMES)
    for t in (at_spike, np.append(TIMES[::50], at_spike), np.array([48.0])):
        with pytest.warns(jaxdmd.AccuracyWarning, match="cannot be trusted"):
            model.predict(1.42, t)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(1, 2), st.floats(20, 48), st.integers(50, 250))
def test_a_query_that_is_spared_is_far_from_a_warning(mu, reach, count):
    model, t = spiking(), np.linspace(48 - reach, min(48 + reach, 80), count)
    errors, budget = model._uncertainty.errors, model._uncertainty.budget
    surveyor = Surveyor.on_host(errors, budget, model._surrogate.predictor.clock)
    assert not budget.is_spread_out(t) or surveyor.of_query(np.array([[mu]]), t) < UNTRUSTED / 4
