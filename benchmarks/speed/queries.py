"""Queries of the full-size models, and the limits that they are held against."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial.distance import cdist

import jaxdmd

from .jobs import OUTPUTS, PARAMS, SEEN, TESTS, TIMES, worst_errors
from .timing import Repeats, repeated


def measure(folder: Path) -> tuple[dict[str, Repeats], dict[str, float]]:
    model = jaxdmd.load(folder / "tuned.h5")
    outputs, mu, random = model.select(OUTPUTS), TESTS[4], np.random.default_rng(0)
    rank = len(model._surrogate.decoder.matrix)
    left, right = random.random((len(TIMES), rank)), random.random((rank, model.channels))
    many, fresh = np.linspace(0.02, 0.03, 1000), iter(random.uniform(0.02, 0.03, 10_000))
    scalar = jax.jit(lambda mu: (outputs.predict(mu, TIMES) ** 2).sum())
    gradient, point = jax.jit(jax.grad(scalar)), jnp.asarray(mu)
    narrow = model.astype("float32")
    found = {
        "field": repeated(lambda: model.predict(mu, TIMES), 15),
        "product": repeated(lambda: left @ right, 15),
        "float32": repeated(lambda: narrow.predict(mu, TIMES), 15),
        "sweep": repeated(lambda: outputs.sweep(many, TIMES), 15),
        "single": repeated(lambda: outputs.predict(next(fresh), TIMES), 1000),
        "scalar": repeated(lambda: scalar(point), 1000),
        "gradient": repeated(lambda: gradient(point), 1000),
    }
    exact = np.asarray(model.predict(mu, TIMES))
    facts = {
        "float32": np.abs(np.asarray(narrow.predict(mu, TIMES)) - exact).max() / np.abs(exact).max()
    }

    states = np.load(folder / "states.npy", mmap_mode="r")
    paper = jaxdmd.fit_paper(jaxdmd.Snapshots(PARAMS, TIMES[:SEEN], states), TIMES[-1])
    assert isinstance(paper.dmd, jaxdmd.KernelDMD)
    run = np.asarray(paper.predict(mu, TIMES[: SEEN - 1]))[:, ::16]
    squares = cdist(run, run, "sqeuclidean")
    gram = np.exp(-squares / squares.mean() / paper.dmd.relative_width**2)
    paper, on_device = paper.select(OUTPUTS), jnp.asarray(gram)
    found["paper"] = repeated(lambda: paper.predict(mu, TIMES), 15)
    rivals = (
        repeated(lambda: np.linalg.eigh(gram), 9),
        repeated(lambda: jnp.linalg.eigh(on_device)[1], 9),
    )
    found["eigh"] = min(rivals, key=lambda timing: timing.seconds)
    predictions = np.array([paper.predict(mu, TIMES) for mu in TESTS])
    facts["paper"] = worst_errors(np.load(folder / "truths.npy"), predictions)[0]
    return found, facts
