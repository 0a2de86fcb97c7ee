"""Pulling eigenvalues back to the unit circle, or to the growth that the data shows."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from ..numerics.backend import Array, namespace, squared


def growth_limit(states: Inexact[Array, "time channel"]) -> Float[Array, ""]:
    """The largest credible eigenvalue modulus: 1, unless the run grows throughout.

    A run grows if its variance rises by a fifth from each third to the next. The limit is then
    twice the measured rate, since the fastest mode outruns the average.
    """
    xp = namespace(states)
    length = len(states) // 3
    if length < 2:
        return xp.ones(())
    thirds = states[-3 * length :].reshape(3, length, -1)
    variances = squared(thirds - thirds.mean(axis=1, keepdims=True)).sum(axis=(1, 2))
    logs = xp.log(variances + 1e-24 * squared(states).sum() + 1e-150)
    rises = logs[1:] - logs[:-1]
    return xp.where(rises.min() > np.log(1.2), xp.exp(rises[1] / length), 1.0)


def stabilized(
    operator: Inexact[Array, "rank rank"], limit: Float[Array, ""]
) -> Inexact[Array, "rank rank"]:
    """The operator with the same eigenvectors and no eigenvalue of modulus above `limit`."""
    if namespace(operator, limit) is np:
        return _pulled_back(np, operator, limit)[0]
    return _stabilized(operator, limit)


def _shifts(xp: Any, eigenvalues: Any, limit: Any) -> Any:
    outside = squared(eigenvalues) > limit**2
    moduli = xp.sqrt(xp.where(outside, squared(eigenvalues), 1.0))
    return xp.where(outside, eigenvalues * (limit / moduli - 1), 0.0)


def _like(operator: Any, values: Any) -> Any:
    return values if operator.dtype.kind == "c" else values.real


def inverse_of_eigenvectors(vectors: Inexact[Array, "rank rank"]) -> Inexact[Array, "rank rank"]:
    """A nudge below rounding keeps those of a defective eigenvalue invertible."""
    xp = namespace(vectors)
    return xp.linalg.inv(vectors + 1e-18 * xp.eye(len(vectors)))


def _pulled_back(xp: Any, operator: Any, limit: Any) -> tuple[Any, Any, Any, Any]:
    eigenvalues, vectors = xp.linalg.eig(operator)
    inverse = inverse_of_eigenvectors(vectors)
    correction = (vectors * _shifts(xp, eigenvalues, limit)[None]) @ inverse
    return operator + _like(operator, correction), eigenvalues, vectors, inverse


@jax.custom_jvp
def _stabilized(operator: Any, limit: Any) -> Any:
    return _pulled_back(jnp, operator, limit)[0]


@_stabilized.defjvp
def _stabilized_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    # Divided differences of the shifts (Daleckii and Krein), which vanish between eigenvalues
    # that stay put, however close those are.
    (operator, limit), (change, limit_change) = primals, tangents
    result, eigenvalues, vectors, inverse = _pulled_back(jnp, operator, limit)
    modal = inverse @ change @ vectors
    shifts, shift_changes = jax.jvp(
        lambda values, bound: _shifts(jnp, values, bound),
        (eigenvalues, limit),
        (jnp.diagonal(modal), limit_change),
    )
    gaps = eigenvalues[:, None] - eigenvalues[None]
    apart = jnp.abs(gaps) > 1e-14
    slopes = apart * (shifts[:, None] - shifts[None]) / jnp.where(apart, gaps, 1.0)
    correction = vectors @ (slopes * modal + jnp.diag(shift_changes)) @ inverse
    return result, change + _like(operator, correction)
