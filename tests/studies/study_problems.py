"""Models of closed forms, each fitted once."""

import functools
import itertools

import numpy as np

import jaxdmd

T = np.linspace(0, 6, 61)
CUBIC = jaxdmd.RBF("cubic", degree=2)


def grid(*axes):
    return np.array(list(itertools.product(*axes)))


def runs(function, params, **labels):
    return jaxdmd.Snapshots(params, T, np.array([function(mu) for mu in params]), **labels)


def fit(data, rbf=CUBIC, **settings):
    given = {"until": T[-1], "dmd": jaxdmd.ExactDMD(2), "clock": "physical", "denoise": False}
    return jaxdmd.fit(data, rbf=rbf, **(given | settings))


def linear(mu):
    """Linear in the parameters, with channels a million times apart."""
    return np.column_stack([mu[0] * np.sin(T) + mu[1], 1e6 * mu[1] * np.cos(T)])


def product(mu):
    """Its first channel depends on the product alone, and its last on neither parameter."""
    return np.column_stack([mu[0] * mu[1] * np.sin(T), mu[0] * np.cos(T), np.cos(2 * T)])


def tone(mu):
    return np.column_stack([np.sin(mu[0] * T), np.cos(mu[0] * T)])


def decades(mu):
    """Complex, linear in the logarithm of one parameter, and free of the other."""
    return (np.log(mu[0]) + 20j) * np.exp(1j * T)[:, None]


def peak(mu):
    return (1 + 1 / (1 + ((mu[0] - 0.7) / 0.04) ** 2)) * np.column_stack([np.sin(T), np.cos(T)])


SQUARE = grid(np.linspace(1, 3, 4), np.linspace(1, 3, 4))


@functools.cache
def model_of(name):
    if name in ("linear", "product"):
        function = linear if name == "linear" else product
        return fit(runs(function, SQUARE, param_names=["a", "b"], fields={"x": slice(0, 1)}))
    if name == "decades":
        rbf = jaxdmd.RBF("cubic", scale=["log", "linear"])
        return fit(runs(decades, grid(np.logspace(-8, -2, 7), [5.0])), rbf)
    if name in ("windows", "ending"):
        # Each run lasts 6 / mu, and falls along a straight line. It ends there, or is cut short.
        rates = np.linspace(1, 2, 9)
        times = [T / rate for rate in rates]
        states = [(rate * (7 - T))[:, None] for rate in rates]
        data = jaxdmd.Snapshots(rates, times, states)
        until = "end" if name == "ending" else 1.001 * T[-1] / rates
        return fit(data, until=until, clock="window", dmd=jaxdmd.ExactDMD(1, affine=True))
    function, params = {
        "tone": (tone, np.linspace(2, 8, 49)),
        "coarse": (tone, np.linspace(1, 2, 7)),
        "even": (lambda mu: mu[0] ** 2 * tone([1.0]), np.linspace(-2, 2, 8)),
        "peak": (peak, np.linspace(0, 1, 13)),
    }[name]
    return fit(runs(function, params[:, None]))
