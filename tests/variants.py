"""The DMD variants and options that the contract and the gradient tests cover."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxdmd import ExactDMD, ExtendedDMD, KernelDMD, OptimizedDMD, ProjectedDMD


def quadratics(state):
    """A dictionary that every linear system leaves invariant."""
    return jnp.concatenate([state, jnp.outer(state, state)[np.triu_indices(len(state))]])


# Each has the rank of `problems.ring` in its own features, where that is finite.
VARIANTS = {
    "exact": ExactDMD(3),
    "projected": ProjectedDMD(3),
    "optimized": OptimizedDMD(3),
    "extended": ExtendedDMD(9, dictionary=quadratics),
    "polynomial": KernelDMD(10, kernel="polynomial", width=2.0),
    "gaussian": KernelDMD(10, relative_width=8.0),
}
OPTIONS = {
    "plain": {},
    "delays": {"delays": 3, "lag": 2},
    "affine": {"affine": True},
    "stabilize": {"stabilize": True},
    "skip": {"skip": 0.2},
    "relift": {"relift": True},
    "balance": {"balance": True},
}


def variant(name):
    """The variant that a name such as "exact+delays+skip" stands for."""
    kind, *options = name.split("+")
    settings = {key: value for option in options for key, value in OPTIONS[option].items()}
    return dataclasses.replace(VARIANTS[kind], **settings)


def accuracy(name):
    """A Gaussian kernel only approximates a linear system; the others represent it."""
    return 2e-2 if name.startswith("gaussian") else 1e-6


EVERY_PAIR = [
    f"{kind}+{option}"
    for kind, dmd in VARIANTS.items()
    for option in OPTIONS
    if all(hasattr(dmd, key) for key in OPTIONS[option])
]
# Compiling takes seconds, so compiled tests meet every variant and option but not every pair.
COVERING = [
    "exact+delays+affine+stabilize+skip",
    "projected",
    "optimized",
    "extended+relift",
    "polynomial+balance",
    "gaussian+stabilize",
]
