"""The same work on the default device and on the CPU: its times, and whether the answers agree.

    python -m benchmarks.device

It needs no extra. Without an accelerator, both sides run on the CPU.
"""

import importlib
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .speed.timing import in_new_process, repeated

_RUNS, _SNAPSHOTS, _CHANNELS, _POINTS = 16, 201, 2048, 1024


class Task(NamedTuple):
    name: str
    call: Callable[[], Any]
    # The largest difference between the devices that counts as agreement, over the largest value.
    tolerance: float


def _wave(mu: Any, t: np.ndarray, xp: Any = np) -> Any:
    x = np.linspace(0, 3, _CHANNELS)
    return xp.sin(x[None] - mu * t[:, None]) ** 3 * xp.exp(-0.02 * mu * t)[:, None]


def _tasks() -> Iterator[Task]:
    import jax
    import jax.numpy as jnp

    import jaxdmd

    params, times = np.linspace(1, 1.2, _RUNS), np.linspace(0, 10, _SNAPSHOTS)
    later, points = np.linspace(0, 20, 101), np.linspace(1, 1.2, _POINTS)
    given = {"rbf": jaxdmd.RBF("cubic"), "dmd": jaxdmd.ExactDMD(4), "clock": "physical"}

    def predicted(params: Any) -> Any:
        states = jax.vmap(lambda mu: _wave(mu, times, jnp))(params)
        data = jaxdmd.Snapshots(params, times, states)
        return jaxdmd.fit(data, 20.0, max_basis=32, **given).predict(1.11, later)

    forward, gradient = jax.jit(predicted), jax.jit(jax.grad(lambda x: predicted(x)[-1, 0]))
    yield Task("Traced fit", lambda: forward(params), 1e-7)
    yield Task("Its gradient", lambda: gradient(params), 1e-4)

    data, models = jaxdmd.Snapshots(params, times, [_wave(mu, times) for mu in params]), []

    def fitted() -> Any:
        models.append(jaxdmd.fit(data, 20.0))
        return models[-1].predict(1.11, later)

    # Rounding may tip a search towards other settings.
    yield Task("Default fit", fitted, 1e-3)
    table = jaxdmd.fit(data, 20.0, **given)
    yield Task(
        f"Sweep of 64 fields of {_CHANNELS:,}", lambda: table.sweep(points[::16], later), 1e-7
    )
    probes = table.select([0, 1000])
    yield Task(
        f"Sweep of {_POINTS:,} points, 2 channels", lambda: probes.sweep(points, later), 1e-7
    )
    pooled = jaxdmd.fit(data, 20.0, dmd=jaxdmd.GeneratorDMD(4, order=1, degree=1)).select([0, 1000])
    yield Task("The same on the pooled route", lambda: pooled.sweep(points, later), 1e-4)
    nerve, rates = jaxdmd.systems.FitzHughNagumo(nodes=256), np.linspace(0.02, 0.03, _RUNS)
    t = np.linspace(0, 2, 51)
    yield Task(f"{_RUNS} stiff solves", lambda: nerve.snapshots(rates, t, False).states, 1e-3)


def timed_side(answers: str) -> dict[str, Any]:
    """On this process's default device. A sample of each answer goes into the file."""
    import jax

    jax.config.update("jax_enable_x64", True)
    rows, samples = {}, {}
    with warnings.catch_warnings(action="ignore"):
        for name, call, tolerance in _tasks():
            last: list[Any] = [None]

            def kept(call: Any = call, last: list[Any] = last) -> Any:
                last[0] = call()
                return last[0]

            rows[name] = (*repeated(kept, 1), tolerance)
            values = np.ravel(last[0])
            samples[name] = values[:: len(values) // 10_000 | 1]
    np.savez(answers, **samples)
    return {"device": jax.devices()[0].device_kind, "rows": rows}


def main() -> int:
    from jaxdmd.utils.formatting import duration

    from .pages import table

    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / name) for name in ("device.npz", "cpu.npz")]
        # By its name in the package, which the new process can import.
        job = importlib.import_module(__spec__.name).timed_side
        device = in_new_process(job, paths[0])
        os.environ["JAX_PLATFORMS"] = "cpu"
        cpu = in_new_process(job, paths[1])
        ours, theirs = (dict(np.load(path)) for path in paths)
    rows, agreed = [], []
    for name, (first, again, tolerance) in device["rows"].items():
        cpu_first, cpu_again, _ = cpu["rows"][name]
        difference = np.abs(ours[name] - theirs[name]).max() / np.abs(theirs[name]).max()
        agreed.append(bool(difference <= tolerance))
        times = (
            f"{duration(x)} ({duration(y)})" for x, y in [(again, first), (cpu_again, cpu_first)]
        )
        verdict = f"{difference:.0e}" + ", TOO LARGE" * (not agreed[-1])
        rows.append([name, *times, f"{cpu_again / again:.2g}", verdict])
    print(table(["Work", device["device"], "CPU", "Times faster", "Difference"], rows))
    print("\nIn brackets is the first call, with its compilation.")
    if device["device"] == cpu["device"]:
        print('JAX found no accelerator. Install with pip install ".[cuda]".')
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
