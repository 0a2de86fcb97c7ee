"""Banded linear solves that are factored once and applied to several right-hand sides."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

Band = Inexact[Array, "*batch row"]
Blocks = Inexact[Array, "row 2 2"]
Pairs = Inexact[Array, "row 2"]

# Halving a system shorter than this costs more to compile than it saves.
_SHORT = 256


def tridiagonal_solver(lower: Band, diagonal: Band, upper: Band) -> Callable[[Band], Band]:
    """A solver along the last axis. `lower[..., 0]` and `upper[..., -1]` must be zero.

    Elimination row by row waits on one division after another. So a long system is first halved
    by cyclic reduction, which vectorises. That does not pivot, which suits diffusion.
    """
    rows = diagonal.shape[-1]
    if rows <= _SHORT:
        solve = jax.lax.linalg.tridiagonal_solve
        return lambda b: solve(lower, diagonal, upper, b[..., None])[..., 0]

    (lower_even, lower_odd), (upper_even, upper_odd) = _even_and_odd(lower), _even_and_odd(upper)
    diagonal_even, diagonal_odd = _even_and_odd(diagonal, fill=1.0)
    pivot = 1 / diagonal_odd
    left, right = lower_odd * pivot, upper_odd * pivot
    solve_even = tridiagonal_solver(
        -lower_even * _previous(left),
        diagonal_even - lower_even * _previous(right) - upper_even * left,
        -upper_even * right,
    )

    def solve_all(b: Band) -> Band:
        b_even, b_odd = _even_and_odd(b)
        alone = b_odd * pivot
        even = solve_even(b_even - lower_even * _previous(alone) - upper_even * alone)
        odd = alone - left * even - right * pad_last(even[..., 1:], 0, 1)
        return jnp.stack([even, odd], axis=-1).reshape(*b.shape[:-1], -1)[..., :rows]

    return solve_all


def pad_last(x: Band, before: int, after: int, fill: float = 0.0) -> Band:
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)], constant_values=fill)


def _even_and_odd(x: Band, fill: float = 0.0) -> tuple[Band, Band]:
    pairs = pad_last(x, 0, x.shape[-1] % 2, fill).reshape(*x.shape[:-1], -1, 2)
    return pairs[..., 0], pairs[..., 1]


def _previous(x: Band) -> Band:
    return pad_last(x[..., :-1], 1, 0)


def neighbour_blocks(
    function: Callable[[Pairs], Pairs], at: Pairs
) -> tuple[Blocks, Blocks, Blocks]:
    """The Jacobian's lower, diagonal and upper blocks, where a row sees its two neighbours only.

    Rows three apart do not interact, so six directional derivatives give all entries.
    """
    row = jnp.arange(len(at))
    probes = jax.jacfwd(lambda push: function(at + push[row % 3]))(jnp.zeros((3, 2)))
    lower, diagonal, upper = (probes[row, :, (row + side) % 3] for side in (-1, 0, 1))
    return lower, diagonal, upper


def block_tridiagonal_solver(
    lower: Blocks, diagonal: Blocks, upper: Blocks
) -> Callable[[Pairs], Pairs]:
    """The Thomas algorithm on 2 x 2 blocks."""

    def eliminate(carried: Array, blocks: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        below, middle, above = blocks
        (a, b), (c, d) = middle - _product(below, carried)
        inverse = jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
        carried = _product(inverse, above)
        return carried, (inverse, _product(inverse, below), carried)

    def substitute(known: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        coupling, right_side = row
        x = right_side - _product(coupling, known)
        return x, x

    start = jnp.zeros_like(diagonal[0])
    inverses, forward, backward = jax.lax.scan(eliminate, start, (lower, diagonal, upper))[1]

    def solve(b: Pairs) -> Pairs:
        x = _product(inverses, b[..., None])
        x = jax.lax.scan(substitute, start[:, :1], (forward, x))[1]
        return jax.lax.scan(substitute, start[:, :1], (backward, x), reverse=True)[1][..., 0]

    return solve


def _product(a: Array, b: Array) -> Array:
    # Written out, a product of 2 x 2 matrices fuses with its neighbours; `@` would not.
    return a[..., :1] * b[..., :1, :] + a[..., 1:] * b[..., 1:, :]
