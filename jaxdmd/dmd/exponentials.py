"""Least-squares fits of sums of exponentials."""

from jaxtyping import Complex, Float, Inexact

from ..numerics.backend import Array, adjoint, frozen, namespace, solve_triangular, squared

# A mode that falls faster than this in one step is gone; the bound keeps logarithms finite.
FASTEST_DECAY = -36.0


def logarithm(eigenvalues: Inexact[Array, " mode"]) -> Complex[Array, " mode"]:
    xp = namespace(eigenvalues)
    vanishes = squared(eigenvalues) < xp.exp(2 * FASTEST_DECAY)
    return xp.where(vanishes, FASTEST_DECAY, xp.log(xp.where(vanishes, 1.0, eigenvalues) + 0j))


def peak_steps(exponents: Complex[Array, " mode"], count: int) -> Float[Array, " mode"]:
    """Where in the run each exponential is largest. Measured from there, none overflows."""
    return (frozen(exponents).real > 0) * (count - 1.0)


def waves(exponents: Complex[Array, " mode"], count: int) -> Complex[Array, "time mode"]:
    """The Vandermonde matrix over `count` steps, each column scaled to a peak of 1."""
    xp = namespace(exponents)
    return xp.exp(
        (xp.arange(count)[:, None] - peak_steps(exponents, count)[None]) * exponents[None]
    )


def pseudo_inverse(
    columns: Inexact[Array, "time mode"], ridge: float = 1e-11
) -> Inexact[Array, "mode time"]:
    """For columns of size about 1. The ridge keeps it smooth where columns coincide or vanish."""
    xp = namespace(columns)
    q, r = xp.linalg.qr(xp.concatenate([columns, ridge * xp.eye(columns.shape[1])]))
    return solve_triangular(r, adjoint(q[: len(columns)]), lower=False)
