"""Timings that any release can make. This runs as a script, with that release on its path."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxdmd

_SWEEP = 200


def _median(call: Callable[[], Any], repeats: int) -> float:
    """Without the first call, which compiles."""
    found = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(call())
        found.append(time.perf_counter() - start)
    return float(np.median(found[1:]))


def fits(files: list[str], untils: list[float | None]) -> list[float]:
    """One after the other, with their compilation."""
    found = []
    for file, until in zip(files, untils, strict=True):
        data, start = jaxdmd.read(file), time.perf_counter()
        jaxdmd.fit(data, until)
        found.append(time.perf_counter() - start)
    return found


def queries(file: str, until: float | None, settings: dict, t: list, given: dict) -> list[float]:
    """One call, and a point in a sweep."""
    model = jaxdmd.fit(jaxdmd.read(file), until, **settings)
    times, more = np.array(t), {name: np.array(x) for name, x in given.items()}
    many = np.linspace(*np.asarray(model.bounds), _SWEEP)
    one = _median(lambda: model.predict(many[_SWEEP // 2], times, **more), 100)
    return [one, _median(lambda: model.sweep(many, times, **more), 5) / _SWEEP]


def outputs(file: str, params: list, t: list, channels: list[int]) -> list[float]:
    """One call for a few channels of runs without fields."""
    states, times = np.load(file), np.array(t)
    data = jaxdmd.Snapshots(params, times[: states.shape[1]], states)
    model = jaxdmd.fit(data, times[-1]).select(channels)
    return [_median(lambda: model.predict(np.mean(params), times), 3000)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    name, *arguments = json.load(sys.stdin)
    print(json.dumps(globals()[name](*arguments)))
