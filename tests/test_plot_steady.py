"""Plots of steady models, and of points that are given by name."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdmd
from jaxdmd import plot

X = np.linspace(0, 1, 20)
PARAMS = np.array([(a, b) for a in -np.logspace(-2, 0, 4) for b in (1.0, 2.0, 3.0)])
MU = {"b": 1.5, "a": -0.1}


def profile(a, b):
    return np.log(-a) * X + b * X**2


@cache
def runs():
    states = np.array([profile(*mu) for mu in PARAMS])
    labels = {"fields": {"u": slice(0, 20)}, "param_names": ["a", "b"]}
    return jaxdmd.Snapshots(PARAMS, None, states, points=X[:, None], **labels)


@cache
def model():
    return jaxdmd.fit(runs(), rbf=jaxdmd.RBF("cubic", scale=["log", "linear"]))


@pytest.mark.parametrize("arguments", [(), ("u",), (None, "u")])
def test_a_field(arguments):
    ax = plot.field(model(), MU, *arguments)
    assert_allclose(ax.lines[0].get_xydata().T, [X, profile(**MU)], atol=1e-8)
    assert ax.get_title() == "a = -0.1, b = 1.5"


def test_a_prediction_over_the_channels():
    ax = plot.prediction(model(), MU, truth=X)
    assert_allclose([x.get_ydata() for x in ax.lines], [profile(**MU), X], atol=1e-8)
    assert ax.get_xlabel() == "channel" and len(ax.collections) == 1
    ax = plot.prediction(model().select([9, 19]), MU)
    assert_allclose([x.get_ydata()[0] for x in ax.lines], profile(**MU)[[9, 19]], atol=1e-8)


def test_results_against_a_negative_parameter():
    values = -np.geomspace(1, 0.01, 9)
    ax = plot.prediction(model().select(19), {"b": 2, "a": values[::-1]})
    assert_allclose(ax.lines[0].get_xydata().T, [values, np.log(-values) + 2], atol=1e-8)
    assert (ax.get_xlabel(), ax.get_title()) == ("a", "b = 2")
    places = ax.transData.transform(ax.lines[0].get_xydata())[:, 0]
    assert_allclose(np.diff(places), np.ptp(places) / 8)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: plot.prediction(model(), MU, [0.0]), ValueError, "Leave t out"),
        (lambda: plot.field(model(), MU, 0.0), ValueError, "Leave t out"),
        (lambda: plot.prediction(model().select(3), PARAMS), ValueError, "varies 2 parameters"),
        (lambda: plot.prediction(model(), PARAMS[:3]), ValueError, "Pick some"),
        (lambda: plot.rates(model()), ValueError, "is steady"),
        (lambda: plot.field(runs(), MU), TypeError, "result of jaxdmd.fit"),
        (lambda: plot.prediction(runs(), MU), TypeError, "result of jaxdmd.fit"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
