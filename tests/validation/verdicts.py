"""Closed-form runs for the tests of trust, and what a user is told about a prediction."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np

import jaxdmd

T, LATER = np.linspace(0, 10, 81), np.linspace(0, 20, 161)
X, RATES = np.linspace(0, 3, 12)[None], np.linspace(1, 2, 8)
# What the estimate over the error may be.
LEAST, MOST = 1 / 3, 10


def rod(diffusivity, t=T):
    """Four decaying modes, and a slow approach to a linear profile."""
    k = np.arange(1.0, 5)[:, None]
    modes = np.exp(-0.03 * diffusivity * np.outer(t, k**2)) @ (np.sin(k * X) / k)
    return modes + diffusivity / 3 * np.outer(1 - np.exp(-0.1 * t), X)


def swell(speed, t=T):
    """A damped travelling wave with one harmonic."""
    first = np.exp(1j * X - (0.03 + 1j) * speed * t[:, None])
    return first.imag + 0.3 * (first**2).real


@contextlib.contextmanager
def told():
    """Yields a list that ends up with the library's warnings, as text."""
    messages = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    kinds = jaxdmd.AccuracyWarning, jaxdmd.ExtrapolationWarning
    messages += [str(x.message) for x in caught if issubclass(x.category, kinds)]


def fitted(params, states, until=T[-1], route=None, **labels):
    """The model, by default the plain call's, and its warnings."""
    with told() as messages:
        model = jaxdmd.fit(jaxdmd.Snapshots(params, T, states, **labels), until, route=route)
    return model, messages


class Verdict(NamedTuple):
    # Over the variation.
    error: float
    # The estimate over the error.
    ratio: float
    told: str


def verdict(model, mu, truth, t=T):
    with told() as messages:
        prediction = model.predict(mu, t)
    with told():
        ratio = np.linalg.norm(model.error_estimate(mu, t)) / np.linalg.norm(prediction - truth)
    return Verdict(jaxdmd.metrics.variation_error(truth, prediction), ratio, " ".join(messages))
