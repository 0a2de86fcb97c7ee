"""The leading right singular subspace, with a derivative that survives ties and zeros."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from ..numerics.backend import Array, adjoint, frozen, namespace, squared, triangular_factor
from ..utils.pytree import pytree


def kept(
    values: Float[Array, " full"], floor: Any, rank: int | None, tolerance: float | None
) -> Bool[Array, " full"]:
    """Which singular vectors a rank, a share of the values' sum, and the floor all allow."""
    xp = namespace(values)
    keep = (values > floor) & (xp.arange(len(values)) < (rank or len(values)))
    if tolerance is not None:
        keep = keep & (xp.cumsum(values[::-1])[::-1] > tolerance * values.sum())
    return keep


@pytree
class Decomposition:
    """A matrix with its singular values and right vectors, ready to be cut at any rank."""

    matrix: Inexact[Array, "row column"]
    values: Float[Array, " full"]
    vectors: Inexact[Array, "column full"]
    # Singular values below this are rounding errors.
    floor: Float[Array, ""]

    def span(
        self, rank: int | None, tolerance: float | None
    ) -> tuple[Inexact[Array, "column rank"], Bool[Array, " rank"]]:
        """The leading vectors, and which of them are in use.

        Under a transformation the count must be static, so unused vectors are zero instead of
        absent. The derivative is right for any result that depends on the span alone.
        """
        keep = kept(frozen(self.values), self.floor, rank, tolerance)
        if namespace(self) is np:
            size = max(int(keep.sum()), 1)
            vectors = self.vectors[:, :size]
        else:
            size = min(rank or len(keep), len(keep))
            vectors = _tracked(size, self.matrix, self.values, self.vectors, keep * 1.0)
        return vectors * keep[None, :size], keep[:size]

    def leading(
        self, rank: int | None, tolerance: float | None
    ) -> tuple[Inexact[Array, "column rank"], Bool[Array, " rank"]]:
        """The `span`, scaled so that the matrix has orthonormal columns on it."""
        vectors, keep = self.span(rank, tolerance)
        sizes = namespace(self).where(keep, frozen(self.values[: len(keep)]), 1.0)
        return vectors * (1 / sizes)[None], keep


def decompose(matrix: Any, floor: Any, by_gram: bool) -> Decomposition:
    """`by_gram` is faster, and resolves singular values down to the square root of rounding."""
    xp = namespace(matrix)
    if by_gram:
        squares, vectors = xp.linalg.eigh(adjoint(matrix) @ matrix)
        values, vectors = xp.sqrt(xp.maximum(squares[::-1], 1e-300)), vectors[:, ::-1]
    elif matrix.shape[0] >= matrix.shape[1]:
        # QR first: on CUDA the SVD of a tall matrix may build all its left vectors.
        _, values, rows = xp.linalg.svd(triangular_factor(matrix), full_matrices=False)
        vectors = adjoint(rows)
    else:
        q, r = xp.linalg.qr(adjoint(matrix))
        columns, values, _ = xp.linalg.svd(r, full_matrices=False)
        vectors = q @ columns
    return Decomposition(matrix, values, vectors, frozen(floor))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tracked(size: int, matrix: Any, values: Any, vectors: Any, keep: Any) -> Any:
    return vectors[:, :size]


@_tracked.defjvp
def _tracked_jvp(size: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    # Only kept vectors turn, and only towards discarded ones, so no other gap is divided by.
    matrix, values, vectors, keep = primals
    change, head = tangents[0], vectors[:, :size]
    image = matrix @ head
    pulled = adjoint(change) @ image
    coupling = adjoint(vectors) @ pulled + adjoint(matrix @ vectors) @ (change @ head)
    gaps = squared(values[None, :size]) - squared(values[:, None])
    coupled = (keep[:, None] == 0) & (keep[None, :size] > 0) & (gaps > 0)
    turn = vectors @ (coupling * (coupled / jnp.where(coupled, gaps, 1.0)))
    if vectors.shape[0] > vectors.shape[1]:
        outside = pulled - vectors @ (adjoint(vectors) @ pulled)
        turn += outside * (keep / jnp.where(keep > 0, squared(values), 1.0))[None, :size]
    return head, turn
