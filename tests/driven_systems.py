"""Small driven systems, solved by SciPy, and their models, each fitted once."""

import functools

import numpy as np
import scipy.signal
from scipy.integrate import solve_ivp

import jaxdmd

T = np.linspace(0, 20, 161)
STIFFNESS = np.linspace(1, 2, 5)
DAMPING = 0.4
PLAIN = {
    "filters": 0,
    "at_rest": False,
    "integral": False,
    "start": False,
    "units": 0,
    "log_params": False,
}
LINEAR = jaxdmd.DrivenDMD(2, delays=1, taps=3, degree=1, param_degree=2, **PLAIN)
FIELD = jaxdmd.GeneratorDMD(order=1, degree=1, param_degree=1, angles=False, friction=False)


def signal(seed, t=T):
    """A few sines, as one control."""
    random = np.random.default_rng(seed)
    frequencies, phases = random.uniform(0.2, 2.5, (1, 5)), random.uniform(0, 7, (1, 5))
    return np.sin(t[:, None] * frequencies + phases).sum(axis=1, keepdims=True) / 3


def start(seed):
    return np.random.default_rng(seed).uniform(-1, 1, 2)


def spring(stiffness, controls, initial, t=T):
    """Exact for controls that are linear between the samples."""
    system = [[0, 1], [-stiffness, -DAMPING]], [[0], [1]], np.eye(2), np.zeros((2, 1))
    return scipy.signal.lsim(system, controls, t - t[0], initial)[1]


def hardening(controls, initial, t=T):
    def rate(time, x):
        return [x[1], np.interp(time, t, controls[:, 0]) - DAMPING * x[1] - x[0] - x[0] ** 3]

    return solve_ivp(rate, t[[0, -1]], initial, t_eval=t, rtol=1e-8, atol=1e-10).y.T


def spring_data(**labels):
    controls = [signal(seed) for seed in range(len(STIFFNESS))]
    states = [spring(k, controls[seed], start(seed)) for seed, k in enumerate(STIFFNESS)]
    return jaxdmd.Snapshots(STIFFNESS, T, states, controls=controls, **labels)


@functools.cache
def spring_model(dmd=LINEAR):
    return jaxdmd.fit(spring_data(control_names=["force"], channel_names=["x", "v"]), dmd=dmd)


def lags(gain, controls, t=T):
    """From rest, with poles that do not depend on the parameter."""
    system = [[-1, 0], [1, -0.3]], [[gain], [0]], np.eye(2), np.zeros((2, 1))
    return scipy.signal.lsim(system, controls, t - t[0])[1]


def from_rest(seed):
    return signal(seed) * np.tanh(T)[:, None]


@functools.cache
def lags_model():
    controls = list(map(from_rest, range(len(STIFFNESS))))
    data = jaxdmd.Snapshots(STIFFNESS, T, list(map(lags, STIFFNESS, controls)), controls=controls)
    plain = {"degrees": [1], "integral_degree": 0, "output_degree": 1, "transient": False}
    return jaxdmd.fit(data, dmd=jaxdmd.SubspaceDMD(2, dead_times=[0], at_rest=True, **plain))


def relative(predicted, truth):
    return np.linalg.norm(predicted - truth) / np.linalg.norm(truth - truth.mean(axis=0)[None])
