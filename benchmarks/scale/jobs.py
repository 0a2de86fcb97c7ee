"""Fits of a made problem of any size, read from disk."""

import os
import time
from typing import Any

import numpy as np

from ..speed.jobs import library

HARMONICS = np.arange(1, 31)
END = 20.0
# The time step of the driven runs.
_STEP = 0.2


def patterns(channels: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((2 * len(HARMONICS), channels))


def coordinates(mu: float, times: np.ndarray) -> np.ndarray:
    """A sharp, slowly decaying oscillation of rank 60, whose frequency grows with `mu`."""
    waves = mu * 0.8**HARMONICS * np.exp(np.outer(times, 1j * mu * HARMONICS - 0.01 * mu**2))
    return np.hstack([waves.real, waves.imag])


def _grids(runs: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.linspace(1, 1.3, runs), np.linspace(0, END, count)


def write(file: str, runs: int, count: int, channels: int) -> None:
    params, times = _grids(runs, count)
    states = np.lib.format.open_memmap(file, "w+", float, (runs, count, channels))
    shapes = patterns(channels)
    for index, mu in enumerate(params):
        np.matmul(coordinates(mu, times), shapes, out=states[index])
    states.flush()


def _forget(file: str) -> bool:
    """Drop a file from the page cache, so that it is read from the disk. Only Linux can."""
    if not hasattr(os, "posix_fadvise"):
        return False
    with open(file, "rb") as stream:
        os.fsync(stream.fileno())
        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return True


def fit(file: str, method: str, cold: bool = False) -> dict[str, Any]:
    """`method` is "tuned", "kernel" or the name of a route."""
    jaxdmd = library()
    cold = cold and _forget(file)
    states = np.load(file, mmap_mode="r")
    params, times = _grids(*states.shape[:2])
    kernel = {
        "rbf": jaxdmd.RBF("cubic"),
        "dmd": jaxdmd.KernelDMD(128, relative_width=3.0, affine=True, stabilize=True),
        "clock": "estimated",
    }
    start = time.perf_counter()
    data = jaxdmd.Snapshots(params, times, states)
    model = jaxdmd.fit(
        data, 1.25 * END, **{"tuned": {}, "kernel": kernel}.get(method, {"route": method})
    )
    seconds = time.perf_counter() - start
    later = np.linspace(0, 1.25 * END, 101)
    truth = coordinates(1.137, later) @ patterns(states.shape[2])
    error = jaxdmd.metrics.variation_error(truth, model.predict(1.137, later))
    return {"fit": seconds, "error": float(error), "cold": cold}


def _front(mu: float, times: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.tanh((x[None] - 0.15 - 0.02 * mu * times[:, None]) / 0.015)


def transported(runs: int, count: int, channels: int) -> dict[str, Any]:
    """A front whose speed grows with the parameter."""
    jaxdmd, (params, times), x = library(), _grids(runs, count), np.linspace(0, 1, channels)
    data = jaxdmd.Snapshots(params, times, [_front(mu, times, x) for mu in params], points=x)
    start = time.perf_counter()
    model = jaxdmd.fit(data, 1.25 * END, transport=True)
    seconds, later = time.perf_counter() - start, np.linspace(0, 1.25 * END, 101)
    error = jaxdmd.metrics.variation_error(_front(1.137, later, x), model.predict(1.137, later))
    return {"fit": seconds, "error": float(error)}


def _forced(mu: float, count: int, channels: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A smooth random force, and a hardening spring under it, seen through many channels."""
    noise = np.random.default_rng(seed).standard_normal(count + 10)
    force, states = np.convolve(noise, np.hanning(11) / 3, "valid"), np.zeros((count, 2))
    for step in range(1, count):
        place, speed = states[step - 1]
        speed += _STEP * (force[step] - 0.3 * speed - mu * place - 0.2 * place**3)
        states[step] = place + _STEP * speed, speed
    return force[:, None], states @ patterns(channels)[:2]


def driven(runs: int, count: int, channels: int) -> dict[str, Any]:
    jaxdmd, params, times = library(), _grids(runs, count)[0], _STEP * np.arange(count)
    pairs = [_forced(mu, count, channels, seed) for seed, mu in enumerate(params)]
    controls, states = zip(*pairs, strict=True)
    start = time.perf_counter()
    model = jaxdmd.fit(jaxdmd.Snapshots(params, times, states, controls=controls))
    seconds, (force, truth) = time.perf_counter() - start, _forced(1.137, count, channels, runs)
    error = jaxdmd.metrics.variation_error(truth, model.predict(1.137, times, controls=force))
    return {"fit": seconds, "error": float(error)}


def hidden(runs: int, count: int, channels: int) -> dict[str, Any]:
    """A chain of lags under a random force, with a gain that is the parameter."""
    # Here, so that it is no part of the other jobs' memory.
    from scipy.signal import lfilter

    jaxdmd, params, times = library(), _grids(runs, count)[0], _STEP * np.arange(count)

    def run(mu: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        force = _forced(mu, count, 1, seed)[0]
        lags = [force[:, 0] - force[0]]
        for pole in (0.7, 0.8, 0.9):
            lags.append(lfilter([1 - pole], [1, -pole], lags[-1]))
        return lags[0][:, None], mu * np.column_stack(lags[2:]) @ patterns(channels)[:2]

    controls, states = zip(*map(run, params, range(runs)), strict=True)
    data, start = jaxdmd.Snapshots(params, times, states, controls=controls), time.perf_counter()
    model = jaxdmd.fit(data, dmd=jaxdmd.SubspaceDMD())
    seconds, (force, truth) = time.perf_counter() - start, run(1.137, runs)
    error = jaxdmd.metrics.variation_error(truth, model.predict(1.137, times, controls=force))
    return {"fit": seconds, "error": float(error)}


def vector_field(runs: int, count: int, channels: int) -> dict[str, Any]:
    """A spiral onto a limit cycle, whose speed is the parameter."""
    jaxdmd, (params, times) = library(), _grids(runs, count)

    def run(mu: float, t: np.ndarray) -> np.ndarray:
        wave = np.exp(1j * mu * t) / np.sqrt(1 + 24 * np.exp(-0.5 * t))
        return np.column_stack([wave.real, wave.imag]) @ patterns(channels)[:2]

    data = jaxdmd.Snapshots(params, times, [run(mu, times) for mu in params])
    start = time.perf_counter()
    model = jaxdmd.fit(data, 1.25 * END, dmd=jaxdmd.GeneratorDMD())
    seconds, later = time.perf_counter() - start, np.linspace(0, 1.25 * END, 101)
    error = jaxdmd.metrics.variation_error(run(1.137, later), model.predict(1.137, later))
    return {"fit": seconds, "error": float(error)}


def steady(runs: int, _: int, channels: int) -> dict[str, Any]:
    """A smooth profile over three parameters."""
    jaxdmd, x = library(), np.linspace(0, 1, channels)
    params, tests = np.split(1 + np.random.default_rng(0).random((runs + 8, 3)), [runs])

    def profiles(mus: np.ndarray) -> np.ndarray:
        height, rate, bend = mus.T[..., None]
        return height * np.exp(-rate * x) + np.sin(bend * x)

    data, start = jaxdmd.Snapshots(params, None, profiles(params)), time.perf_counter()
    model = jaxdmd.fit(data)
    seconds = time.perf_counter() - start
    error = jaxdmd.metrics.variation_error(profiles(tests), model.sweep(tests))
    return {"fit": seconds, "error": float(error)}
