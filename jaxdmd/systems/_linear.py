"""Linear algebra that the shifted solves share."""

import jax
from jaxtyping import Array, Float

Band = Float[Array, "*batch row"]


def solve_tridiagonal(lower: Band, diagonal: Band, upper: Band, b: Band) -> Band:
    """Solve along the last axis. `lower[..., 0]` and `upper[..., -1]` must be zero."""
    return jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, b[..., None])[..., 0]
