"""Features that move, in closed form, and their fits."""

import numpy as np
from scipy.stats import qmc

import jaxdmd

SPEEDS = np.linspace(1.0, 1.4, 5)
SPEED = 1.26
TIMES, LATER = np.linspace(0, 0.75, 19), np.linspace(0.78, 1, 5)
# With nothing left to choose, a fit is little more than the tracking.
GIVEN = {
    "rbf": jaxdmd.RBF("gaussian", 0.5, degree=1),
    "dmd": jaxdmd.ExactDMD(4, delays=3, affine=True),
    "clock": "physical",
    "route": "forecast_first",
    "denoise": False,
}


def grid(*sizes):
    axes = [np.linspace(0, 1, size) for size in sizes]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(sizes))


def shuffled(points):
    return np.random.default_rng(0).permutation(points)


def scattered(count):
    return qmc.Halton(2, seed=0).random(count)


def front(x, speed, t):
    return np.tanh((x[None, :, 0] - 0.2 - 0.45 * speed * t[:, None]) / 0.04)


def spot(x, centres, width):
    return np.exp(-(((x[None] - centres[:, None]) / width) ** 2).sum(axis=2))


def runs_of(field, x, noise=0.0, **labels):
    states = np.array([field(x, speed, TIMES) for speed in SPEEDS])
    states = states + noise * np.random.default_rng(0).normal(size=states.shape)
    return jaxdmd.Snapshots(SPEEDS, TIMES, states, **({"points": x} | labels))


def error(model, field, x):
    """At a new speed. Without a frame, each of these is off by about 10 % or more."""
    times = np.append(TIMES, LATER)
    return jaxdmd.metrics.variation_error(field(x, SPEED, times), model.predict(SPEED, times))
