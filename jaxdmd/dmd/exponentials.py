"""Least-squares fits of sums of exponentials."""

from typing import Any

from jaxtyping import Complex, Float, Inexact

from ..numerics.backend import Array, adjoint, frozen, namespace, solve_triangular, squared

# A mode that falls faster than this in one step is gone; the bound keeps logarithms finite.
FASTEST_DECAY = -36.0


def logarithm(eigenvalues: Inexact[Array, " mode"]) -> Complex[Array, " mode"]:
    xp = namespace(eigenvalues)
    vanishes = squared(eigenvalues) < xp.exp(2 * FASTEST_DECAY)
    return xp.where(vanishes, FASTEST_DECAY, xp.log(xp.where(vanishes, 1.0, eigenvalues) + 0j))


def peak_steps(exponents: Complex[Array, " mode"], count: Any) -> Float[Array, " mode"]:
    """Where in the run each exponential is largest. Measured from there, none overflows."""
    return (frozen(exponents).real > 0) * (count - 1.0)


def waves(
    exponents: Complex[Array, " mode"], count: Any, rows: int | None = None
) -> Complex[Array, "time mode"]:
    """Over `count` steps, and then zero up to `rows`."""
    xp = namespace(exponents)
    order = xp.arange(rows or count)[:, None]
    steps = xp.minimum(order, count - 1) - peak_steps(exponents, count)[None]
    return xp.exp(steps * exponents[None]) * (order < count)


def pseudo_inverse(
    columns: Inexact[Array, "time mode"], ridge: float = 1e-11
) -> Inexact[Array, "mode time"]:
    """For columns of size about 1. The ridge keeps it smooth where columns coincide or vanish."""
    xp = namespace(columns)
    q, r = xp.linalg.qr(xp.concatenate([columns, ridge * xp.eye(columns.shape[1])]))
    return solve_triangular(r, adjoint(q[: len(columns)]), lower=False)
