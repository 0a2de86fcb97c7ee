"""All that spreads over devices, at sizes that four devices do not divide."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from accelerator import as_accelerator
from problems import MU, PARAMS, QUERY, quick_fit, ring, snapshots

import jaxdmd
from jaxdmd.systems import FitzHughNagumo


@functools.cache
def results():
    spread = np.random.default_rng(0).normal(size=(5, 301))
    data, mus = snapshots(lambda mu, t: ring(mu, t) @ spread), np.linspace(1.1, 1.9, 7)
    model = quick_fit(data)
    with as_accelerator():
        on_device = jaxdmd.Snapshots(PARAMS, data.times, jnp.asarray(data.states))
        batched = quick_fit(on_device)
    runs = FitzHughNagumo(nodes=32).snapshots(np.linspace(0.02, 0.03, 5), np.linspace(0, 1, 6))
    return {
        "runs": runs.states,
        "training": model.predict(PARAMS[2], QUERY),
        "batched": batched.predict(MU, QUERY),
        "sweep": model.sweep(mus, QUERY),
        "rows": model.sweep(mus, QUERY[None] * mus[:, None] / 2, chunk=1),
        "gradient": jax.grad(lambda mus: (model.sweep(mus, QUERY) ** 2).mean())(mus),
        "online": quick_fit(data, route="interpolate_first").sweep(mus, QUERY),
    }
