"""Everything that a model can be asked, as arrays to compare. As a script: MODEL ANSWERS ..."""

import sys

import jax
import numpy as np

import jaxdmd


def query(model):
    """Two points between the runs, and times over all of the range at each."""
    low, high = np.asarray(model.bounds)
    mus = np.array([low + share * (high - low) for share in (0.43, 0.81)])
    shares = np.array([0.06, 0.31, 0.58, 0.77, 0.99])
    if model.steady:
        return mus, None
    first, last = np.array([model.time_range(mu) for mu in mus]).T
    return mus, first[:, None] + np.outer(last - first, shares)


def answers(model):
    mus, times = query(model)
    if model.steady:
        found = {"predict": model.predict(mus[0]), "error_estimate": model.error_estimate(mus[0])}
        found |= {"mus": mus, "sweep": model.sweep(mus), "printout": repr(model)}
        return {
            name: np.asarray(x) for name, x in (found | {"times": [], "eigenvalues": []}).items()
        }
    spectrum = model.spectrum(mus[0])
    found = {
        "mus": mus,
        "times": times,
        "predict": model.predict(mus[0], times[0]),
        "sweep": model.sweep(mus, times),
        "error_estimate": model.error_estimate(mus[0], times[0]),
        "eigenvalues": spectrum.eigenvalues,
        "modes": spectrum.modes,
        "printout": repr(model),
    }
    return {name: np.asarray(value) for name, value in found.items()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for source, target in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        np.savez(target, **answers(jaxdmd.load(source)))
