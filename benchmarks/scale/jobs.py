"""Fits of a made problem of any size, read from disk."""

import os
import time
from typing import Any

import numpy as np

from ..speed.jobs import library

HARMONICS = np.arange(1, 31)
END = 20.0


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
