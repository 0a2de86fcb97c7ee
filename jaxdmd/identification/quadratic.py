"""A least-squares problem for a field's weights, kept piece by piece so that any can be left out.

A piece sees only the weights at its own parameters. Its normal matrix is that small, and the whole
problem's is a sum of Kronecker products with the coefficients.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

# Of the diagonal, to cover the rounding of a normal matrix.
_JITTER = 1e-14


class Normal(NamedTuple):
    """`squares - 2 d @ descent + d @ matrix @ d` for a change `d`, in each column."""

    matrix: Float[np.ndarray, "unknown unknown"]
    descent: Float[np.ndarray, "unknown column"]
    squares: float

    def minus(self, part: "Normal") -> "Normal":
        matrix, descent = self.matrix - part.matrix, self.descent - part.descent
        return Normal(matrix, descent, self.squares - part.squares)

    def after(self, change: Float[np.ndarray, "unknown column"]) -> float:
        return self.squares + float((change * (self.matrix @ change - 2 * self.descent)).sum())

    def solved(
        self, weights: Any, penalties: Float[np.ndarray, " unknown"], damping: float = 0
    ) -> Float[np.ndarray, "unknown column"]:
        """The weights after a step. One with an infinite penalty is zero."""
        free = np.isfinite(penalties)
        matrix = self.matrix.copy() if free.all() else self.matrix[np.ix_(free, free)]
        found = weights * free[:, None]
        lost = ~free & weights.any(axis=1)
        right = (self.descent + self.matrix[:, lost] @ weights[lost])[free]
        own = penalties[free]
        matrix[np.diag_indices(len(own))] += own + (damping + _JITTER) * np.abs(np.diag(matrix))
        if free.any():
            found[free] += solved(matrix, right - own[:, None] * found[free])
        return found


class Quadratic(NamedTuple):
    matrices: Float[np.ndarray, "piece own own"]
    descents: Float[np.ndarray, "piece own column"]
    squares: Float[np.ndarray, " piece"]

    def summed(
        self,
        coefficients: Float[np.ndarray, "piece coefficient"],
        kept: Bool[np.ndarray, " piece"] | slice = slice(None),
    ) -> Normal:
        values, (matrices, descents, squares) = coefficients[kept], (x[kept] for x in self)
        size = values.shape[1] * matrices.shape[1]
        pairs = values[:, :, None] * values[:, None]
        matrix = np.tensordot(pairs, matrices, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)
        descent = np.tensordot(values, descents, (0, 0)).reshape(size, -1)
        return Normal(matrix, descent, float(squares.sum()))


def solved(matrix: Float[np.ndarray, "n n"], right: Any) -> Any:
    """For a matrix that is positive definite, or would be without rounding."""
    try:
        # Unlike SciPy's, it lets other threads run meanwhile.
        factor = np.linalg.cholesky(matrix.T).T, False
    except np.linalg.LinAlgError:
        return np.linalg.solve(matrix, right)
    return scipy.linalg.cho_solve(factor, right, check_finite=False)
