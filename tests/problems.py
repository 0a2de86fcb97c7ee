"""Small problems whose answers are known in closed form."""

import numpy as np

import jaxdmd

DT = 0.25
TIMES = DT * np.arange(41)
UNTIL = 15.0
PARAMS = np.linspace(1.0, 2.0, 9)
MU = 1.43
# Off the grid: two times inside the window, and three after it.
QUERY = np.array([0.9, 6.3, 10.6, 12.2, 14.1])
SMOOTH = jaxdmd.RBF("gaussian", 1.0)
# Three orthonormal patterns over five channels.
PATTERNS = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 3)))[0].T


def ring_rates(mu):
    """The continuous-time eigenvalues of `ring`."""
    rate = -0.02 * mu + 1j * (1.2 + 0.1 * mu)
    return np.array([rate, rate.conjugate(), -0.2 - 0.05 * mu])


def ring(mu, t):
    """A linear system of rank 3 in five channels: a damped rotation and a decay."""
    turning, _, decay = np.exp(np.outer(ring_rates(mu), t))
    return np.stack([mu * turning.real, mu * turning.imag, decay.real], axis=1) @ PATTERNS


def spiral(mu, t):
    """A complex linear system of rank 2, whose eigenvalues are no conjugate pair."""
    rates = np.array([-0.02 + 1j * (1 + 0.1 * mu), -0.05 * mu - 0.6j])
    return np.exp(np.outer(t, rates)) @ (PATTERNS[:2] + 1j * mu * PATTERNS[1:])


def pulse(mu, t):
    """A bump that swings and spreads over twelve channels: nonlinear, and of full rank."""
    x, t = np.linspace(-1, 1, 12)[None], np.asarray(t)[:, None]
    return np.exp(-((x - 0.6 * np.sin((1 + 0.1 * mu) * t)) ** 2) / (0.1 * mu + 0.01 * t))


def snapshots(system=ring, params=PARAMS, times=TIMES, **labels):
    states = np.array([system(mu, times) for mu in params])
    return jaxdmd.Snapshots(params, times, states, **labels)


def variant_for(route):
    """One that suits `ring`."""
    if route == "continuous":
        plain = {"angles": False, "friction": False, "control_affine": False}
        return jaxdmd.GeneratorDMD(3, order=1, degree=1, param_degree=1, **plain)
    return jaxdmd.KernelDMD(3, relative_width=4.0) if route == "pooled" else jaxdmd.ExactDMD(3)


def quick_fit(data, until=UNTIL, **settings):
    """`fit` with nothing left to choose."""
    given = {
        "rbf": SMOOTH,
        "dmd": variant_for(settings.get("route")),
        "clock": "physical",
        "denoise": False,
    }
    if settings.get("route") == "continuous":
        settings = settings | {"route": "pooled"}
    return jaxdmd.fit(data, until, **(given | settings))
