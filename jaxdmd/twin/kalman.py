"""The algebra of a Kalman filter that takes differences where an extended one takes derivatives.

All unknowns are in units of their natural spread, so a variance of 1 is that of a blind guess.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float

from ..numerics.backend import Array

Covariance = Float[Array, "unknown unknown"]

# Differences reach this many standard deviations, which matches a Gaussian's fourth moment
# (Norgaard, Poulsen and Ravn, 2000); and at least the second distance, to stay clear of rounding.
_REACH, _LEAST_REACH = 3**0.5, 1e-4
_ROUNDING = 1e-13
# The variances that a surprise may add, and the gain in log-likelihood from which it does.
_JUMPS, _SURPRISING = np.logspace(-10, 0, 21), 6.0
# The share of the evidence for a surprise that the next update keeps.
_RECALL = 0.9


class Linear(NamedTuple):
    value: Float[Array, " output"]
    slopes: Float[Array, "output unknown"]
    # Each column is one standard deviation of what the line misses.
    bends: Float[Array, "output bend"]


def linearised(function: Callable[[Any], Any], covariance: Covariance, curved: int) -> Linear:
    """About zero, over the spread that the unknowns have. The first `curved` of them are also
    tried nearer by and in pairs, which shows cubes and products."""
    size = len(covariance)
    root = jnp.linalg.cholesky(covariance + _LEAST_REACH**2 * jnp.eye(size)).T
    first, second = np.triu_indices(curved)
    steps, probes = _REACH * root, root[first] + (first != second)[:, None] * root[second]
    values = jax.vmap(function)(jnp.concatenate([jnp.zeros((1, size)), steps, -steps, probes]))
    value, ahead, behind, probed = jnp.split(values, np.cumsum([1, size, size]))
    slopes = solve_triangular(steps, (ahead - behind) / 2)
    squares = (ahead + behind - 2 * value) / (2 * _REACH**2)
    expected = squares[first] + (first != second)[:, None] * squares[second] + probes @ slopes
    # A parabola's mean square over a Gaussian is three times its square at one deviation.
    bends = jnp.concatenate([3**0.5 * squares, probed - value - expected])
    return Linear(value[0], slopes.T, bends.T)


def bounded(covariance: Covariance, most: float) -> Covariance:
    """With no variance above `most`, and the same correlations."""
    shrink = jnp.sqrt(most / jnp.maximum(jnp.diag(covariance), most))
    return (covariance + covariance.T) / 2 * jnp.outer(shrink, shrink)


class SensorFit(NamedTuple):
    """The unknowns fitted to sensors with unit noise, by QR, which needs no sensor to be noisy."""

    root: Covariance
    basis: Float[Array, "sensor+column column"]
    triangle: Float[Array, "column column"]

    @classmethod
    def of(cls, prior: Covariance, slopes: Any, bends: Any) -> "SensorFit":
        root = jnp.linalg.cholesky(prior + _ROUNDING * jnp.eye(len(prior)))
        columns = jnp.hstack([slopes @ root, bends])
        return cls(root, *jnp.linalg.qr(jnp.vstack([columns, jnp.eye(columns.shape[1])])))

    def posterior(self, innovation: Float[Array, " sensor"]) -> tuple[Any, Covariance]:
        """The change of the mean, and the covariance."""
        root = jnp.pad(self.root, ((0, 0), (0, len(self.triangle) - len(self.root))))
        factor = solve_triangular(self.triangle, root.T, trans="T").T
        return factor @ (innovation @ self.basis[: len(innovation)]), factor @ factor.T

    def weighed(self, columns: Float[Array, "sensor other"]) -> Float[Array, "other other"]:
        """`columns.T @ inverse(S) @ columns`, where S is the covariance of the innovation."""
        padded = jnp.pad(columns, ((0, len(self.triangle)), (0, 0)))
        left = padded - self.basis @ (self.basis.T @ padded)
        return left.T @ left


class Evidence(NamedTuple):
    """That the unknowns have jumped, from the last innovations (Willsky and Jones, 1976)."""

    score: Float[Array, " unknown"]
    information: Covariance

    def plus(self, weighed: Float[Array, "unknown+1 unknown+1"]) -> "Evidence":
        """`weighed` is that of the slopes, with the innovation as the last column."""
        return Evidence(
            _RECALL * self.score + weighed[:-1, -1],
            _RECALL**2 * self.information + weighed[:-1, :-1],
        )

    def jump(self, kinds: Bool[np.ndarray, "kind unknown"]) -> Float[Array, " unknown"]:
        """The likeliest variance to add to the unknowns of each kind; mostly none. Where two kinds
        could each be the cause, both get theirs, and later measurements tell them apart."""
        score, information = jax.lax.stop_gradient(self)

        def variance(kind: np.ndarray) -> Any:
            sizes, axes = jnp.linalg.eigh(information[np.ix_(kind, kind)])
            growth = 1 + jnp.outer(_JUMPS, jnp.maximum(sizes, 0))
            squares = jnp.outer(_JUMPS, (score[kind] @ axes) ** 2)
            gains = (squares / growth - jnp.log(growth)).sum(axis=1) / 2
            return jnp.where(gains.max() > _SURPRISING, jnp.asarray(_JUMPS)[jnp.argmax(gains)], 0)

        return jnp.stack([variance(kind) for kind in kinds]) @ kinds.astype(float)
