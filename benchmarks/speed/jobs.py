"""The fits, each for a process of its own. Imports are local, so that neither side pays for the
other's memory."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from .timing import profiled

PARAMS = np.linspace(0.02, 0.03, 15)
TESTS = np.array([0.021, 0.0225, 0.024, 0.0245, 0.0252, 0.027, 0.0275, 0.029])
TIMES = np.linspace(0, 10, 1001)
SEEN = 801
OUTPUTS = [0, 8192]


def library() -> Any:
    import jax

    import jaxdmd

    jax.config.update("jax_enable_x64", True)
    # Names are imported, and JAX starts up, on first use, which is no part of a fit.
    _ = jaxdmd.fit
    jax.devices()
    return jaxdmd


def worst_errors(truths: np.ndarray, predictions: np.ndarray) -> list[float]:
    """The paper's time-average and maximum error, at the worst test parameter and output."""
    errors = np.abs(truths - predictions) / np.abs(truths).max(axis=1, keepdims=True)
    return [float(errors.mean(axis=1).max()), float(errors.max())]


def ours(folder: str, method: str) -> dict[str, Any]:
    jaxdmd = library()
    states = np.load(Path(folder, "states.npy"))
    edges = json.loads(Path(folder, "fields.json").read_text())
    fields = {name: slice(*pair) for name, pair in edges.items()}
    given = {
        "rbf": jaxdmd.RBF("cubic"),
        "dmd": jaxdmd.KernelDMD(
            64, relative_width=1.0, skip=0.25, affine=True, relift=True, landmarks=96
        ),
        "basis_tolerance": 1e-4,
        "clock": "estimated",
    }

    def fit() -> Any:
        data = jaxdmd.Snapshots(PARAMS, TIMES[:SEEN], states, fields=fields)
        return jaxdmd.fit(data, TIMES[-1], **(given if method == "given" else {}))

    model, found = profiled(fit)
    model.predict(TESTS[0], TIMES).block_until_ready()
    model.save(Path(folder, f"{method}.h5"))
    outputs = np.asarray(model.select(OUTPUTS).sweep(TESTS, TIMES))
    return found | {"errors": worst_errors(np.load(Path(folder, "truths.npy")), outputs)}


def network() -> dict[str, Any]:
    """Many short runs: 64 of them, over eight parameters."""
    jaxdmd = library()
    from ..generality.hard import thermal_network

    problem = thermal_network()
    return profiled(lambda: jaxdmd.fit(problem.data, problem.until))[1]


def pydmd(folder: str, rank: int, strided: bool) -> dict[str, Any]:
    """PyDMD takes (run, channel, time). Given that as a strided view, it saves a copy."""
    import ezyrb  # noqa: F401  (imported before the clock starts)
    import pydmd  # noqa: F401

    from ..peer import fit_pydmd, predict_pydmd

    states = np.load(Path(folder, "states.npy" if strided else "transposed.npy"))
    states = states if strided else states.swapaxes(1, 2)
    unit, tests = ((x - PARAMS[0]) / np.ptp(PARAMS) for x in (PARAMS, TESTS))
    start = time.perf_counter()
    model = fit_pydmd(unit, states, rank)
    seconds = time.perf_counter() - start
    outputs, durations = [], []
    for mu in tests[:, None]:
        start = time.perf_counter()
        run = predict_pydmd(model, mu, len(TIMES))[0]
        durations.append(time.perf_counter() - start)
        outputs.append(run[:, OUTPUTS])
        del run
    errors = worst_errors(np.load(Path(folder, "truths.npy")), np.array(outputs))
    return {"fit": seconds, "query": float(np.median(durations)), "errors": errors}


def small(folder: str) -> dict[str, Any]:
    """Ten runs of 200 x 50 of a wave that is not of low rank."""
    jaxdmd = library()
    params, t, x = np.linspace(1, 2, 10), np.linspace(0, 20, 200)[:, None], np.linspace(0, 6, 50)
    states = np.array([np.tanh(2 * np.sin(x - mu * t) * np.exp(-0.05 * t)) for mu in params])
    data = jaxdmd.Snapshots(params, t[:, 0], states)
    start, model = time.perf_counter(), jaxdmd.fit(data)
    seconds = time.perf_counter() - start
    model.save(Path(folder, "small.h5"))
    return {"fit": seconds}


def command(folder: str) -> list[float]:
    """The whole process of a prediction from the small model, and of importing JAX. The first of
    each fills the caches of bytecode and of compiled programs, as any earlier use would have."""
    caches = {
        "PYTHONPYCACHEPREFIX": folder,
        "XDG_CACHE_HOME": folder,
        "PYTHONDONTWRITEBYTECODE": "",
    }
    predict = [Path(sys.executable).with_name("jaxdmd"), "predict", Path(folder, "small.h5"), "1.5"]

    def run(words: list[Any]) -> float:
        start = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True, env=os.environ | caches)
        return time.perf_counter() - start

    pairs = [(run(predict), run([sys.executable, "-c", "import jax"])) for _ in range(8)]
    return np.median(pairs[1:], axis=0).tolist()
