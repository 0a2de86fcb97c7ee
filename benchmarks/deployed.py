"""One query of a few channels in C, beside JAX; rewrites a table of docs/measurements.md."""

import ctypes
import subprocess
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxdmd

from . import cooled_plate
from .driven import made
from .generality import hard, synthetic
from .pages import machine, publish, table

# Runs of so many steps, or so many points. The estimate is asked for if `sigma` is not null.
_DRIVER = """
#include "model.c"
static model_run run;
void queries(int count, double *mu, double *t, double *u, double *y, double *sigma) {
    for (int i = 0; i < count; i++, y += MODEL_VALUES) {
        if (!STEPS) model_predict(&run, mu, t[i], y, sigma);
        else {
            if (i) model_step(&run, t[i] - t[i - 1], u + i * MODEL_CONTROLS);
            else model_start(&run, mu, t[0], u, 0);
            model_observe(&run, y, sigma);
        }
    }
}
"""
_QUERIES, _REPEATS = 100, 20


def models() -> Iterator[tuple[str, jaxdmd.Model, Any, Any]]:
    """Each from a plain fit, with its times and controls."""
    plate = jaxdmd.fit(cooled_plate.runs(24, 4.0), "end")
    yield "cooled plate", plate.select([100, 300, 500]), np.linspace(0, 120, _QUERIES), None
    for make in (hard.mass_chain, hard.hopf_bifurcation, synthetic.van_der_pol):
        problem = make()
        model = jaxdmd.fit(problem.data, problem.until)
        t = np.linspace(*model.time_range(np.mean(model.bounds, axis=0)), _QUERIES)
        yield make.__name__, model.select(slice(3)), t, None
    for make in made.PROBLEMS:
        problem = make()
        run = problem.test[0]
        controls = np.reshape(run.controls, (len(run.times), -1))[:_QUERIES]
        yield (
            make.__name__,
            jaxdmd.fit(problem.data()).select(slice(3)),
            run.times[:_QUERIES],
            controls,
        )


def measure(name: str, model: jaxdmd.Model, t: np.ndarray, controls: Any) -> list[str]:
    mu, values = np.mean(model.bounds, axis=0), np.zeros((len(t), model.channels))
    steps = model.route == "pooled"
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        model.deploy(source := Path(folder) / "model.c")
        (driver := source.with_name("driver.c")).write_text(_DRIVER)
        command = [
            "cc",
            "-O2",
            f"-DSTEPS={steps:d}",
            "-shared",
            "-fPIC",
            driver,
            "-o",
            f"{folder}/model.so",
            "-lm",
        ]
        subprocess.run(command, check=True)
        built, size = time.perf_counter() - start, source.stat().st_size
        queries = ctypes.CDLL(f"{folder}/model.so").queries

    def in_c(sigma: np.ndarray | None) -> float:
        arrays = [
            x if x is None else np.ascontiguousarray(x) for x in (mu, t, controls, values, sigma)
        ]
        pointers = [x if x is None else x.ctypes.data_as(ctypes.c_void_p) for x in arrays]
        return _seconds(lambda: queries(len(t), *pointers)) / len(t)

    alone, with_estimate = in_c(None), in_c(np.zeros(model.channels))
    expected = np.asarray(model.predict(mu, t, controls=controls))
    call, arguments = jax.jit(lambda mu, t: model.predict(mu, t)), (mu, t[len(t) // 2 :][:1])
    if steps:
        controls = [None] * 2 if controls is None else controls
        first = jaxdmd.Twin(model, mu if mu.size else None, controls=controls[0])
        call, arguments = (
            jax.jit(lambda dt, u: first.step(dt, u).states),
            (t[1] - t[0], controls[1]),
        )
    in_jax = _seconds(lambda: call(*arguments).block_until_ready())
    route = "driven" if model.driven else model.route.replace("_", " ")
    return [
        name.replace("_", " "),
        f"{'step' if steps else 'point'}, {route}",
        *(f"{1e6 * x:,.{int(x < 1e-5)}f} µs" for x in (alone, with_estimate, in_jax)),
        f"{in_jax / alone:.2g}",
        f"{np.abs(values - expected).max() / np.abs(expected).max():.0e}",
        f"{size / 1e3:.0f} kB, {built:.0f} s",
    ]


def _seconds(call: Callable[[], Any]) -> float:
    call()
    return float(np.median(timeit.repeat(call, number=1, repeat=_REPEATS)))


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    head = [
        "Model",
        "Query",
        "C",
        "C, with the estimate",
        "JAX",
        "JAX over C",
        "Difference",
        "Source",
    ]
    with warnings.catch_warnings(action="ignore"):
        rows = [measure(*model) for model in models()]
    publish("measurements.md", "times", f"{table(head, rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
