"""One kernel regression of the step from a state to the next, for many runs at once.

All of it is compiled. Sizes are padded to a few values, so that one program serves every setting,
and one factorisation serves every ridge and every set of rows that is left out.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..numerics.backend import Array, iterate, namespace, solved_positive
from ..numerics.compiling import quick_jit
from ..utils.pytree import pytree
from .kernel import farthest_points

# Keeps a fold solvable where it alone had seen some direction.
_JITTER = 1e-13
# Simulations run this many at a time, for this many steps a call.
_BATCH, _STEPS = 6, 128
_LEAST_ROWS = 256


@pytree
class Dictionary:
    """The observables of a point, which is a state with its parameters: a constant, the point
    itself, and a Gaussian around each landmark."""

    landmarks: Float[Array, "landmark point"]
    inverse_widths: Float[Array, " point"]
    # No state leaves this box, so none overflows.
    limits: Float[Array, "2 state"]

    def __call__(self, points: Float[Array, "row point"]) -> Float[Array, "row feature"]:
        xp = namespace(self, points)
        scaled, centres = (x * self.inverse_widths[None] for x in (points, self.landmarks))
        gaussians = xp.exp(-squared_distances(scaled, centres))
        return xp.concatenate([xp.ones((len(points), 1)), scaled, gaussians], axis=1)

    def simulate(
        self, step: Float[Array, "feature state"], start: Float[Array, " point"], count: int
    ) -> Float[Array, "count point"]:
        """The points after each of `count` steps."""
        xp, size = namespace(self, step, start), step.shape[1]

        def advance(point: Any) -> tuple[Any, Any]:
            state = xp.clip(point[:size] + self(point[None])[0] @ step, *self.limits)
            return (xp.concatenate([state, point[size:]]),) * 2

        return iterate(xp, advance, start, count)


def squared_distances(first: Float[Array, "a point"], second: Float[Array, "b point"]) -> Any:
    return (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)[None] - 2 * first @ second.T


@pytree
class PooledRegression:
    """The SVD of the features at the training points. The last row is zero."""

    dictionary: Dictionary
    left: Float[Array, "row feature"]
    values: Float[Array, " feature"]
    right: Float[Array, "feature feature"]

    @classmethod
    def of(
        cls, points: np.ndarray, inverse_widths: np.ndarray, limits: np.ndarray, landmarks: int
    ) -> "PooledRegression":
        rows = np.minimum(np.arange(_padded(max(len(points), landmarks) + 1, 2)), len(points) - 1)
        used = np.arange(len(rows)) < len(points)
        return _factor(points[rows], used, inverse_widths, limits, count=landmarks)

    def without(
        self, rows: Int[np.ndarray, " row"], targets: np.ndarray, ridges: np.ndarray
    ) -> tuple[Float[np.ndarray, "ridge feature target"], Float[np.ndarray, "ridge target"]]:
        """The coefficients from all other rows, and their squared errors summed over these.
        `ridges` are shares of the largest singular value."""
        count, width = targets.shape
        left_out = np.pad(rows, (0, _padded(len(rows), 4) - len(rows)), constant_values=-1)
        targets = np.pad(targets, ((0, len(self.left) - count), (0, -width % 32)))
        coefficients, errors = map(np.asarray, _without(self, left_out, targets, ridges))
        return coefficients[..., :width], errors[..., :width]

    def simulate(
        self, steps: Float[np.ndarray, "run feature state"], starts: np.ndarray, count: int
    ) -> Float[np.ndarray, "run count point"]:
        """Each run with coefficients of its own, from and with its start."""
        runs = []
        for first in range(0, len(starts), _BATCH):
            batch = np.minimum(first + np.arange(_BATCH), len(starts) - 1)
            own, pieces = jnp.asarray(steps[batch]), [starts[batch, None]]
            for _ in range(0, count - 1, _STEPS):
                pieces.append(np.asarray(_simulate(self.dictionary, own, pieces[-1][:, -1])))
            runs.append(np.concatenate(pieces, axis=1)[:, :count])
        return np.concatenate(runs)[: len(starts)]


def _padded(count: int, ratio: int) -> int:
    size = _LEAST_ROWS
    while size < count:
        size *= ratio
    return size


@quick_jit
def _factor(
    points: Any, used: Any, inverse_widths: Any, limits: Any, *, count: int
) -> PooledRegression:
    landmarks = points[farthest_points(points * inverse_widths[None], count)]
    dictionary = Dictionary(landmarks, inverse_widths, limits)
    basis, triangle = jnp.linalg.qr(dictionary(points) * used[:, None])
    left, values, right = jnp.linalg.svd(triangle, full_matrices=False)
    return PooledRegression(dictionary, basis @ left * used[:, None], values, right)


@quick_jit
def _without(regression: PooledRegression, rows: Any, targets: Any, ridges: Any) -> tuple[Any, Any]:
    # In singular coordinates, leaving rows out is a well-scaled downdate of the identity.
    left, values, lost = regression.left, regression.values, regression.left[rows]
    gram, moments = lost.T @ lost, left.T @ targets - lost.T @ targets[rows]

    def solve(ridge: Any) -> tuple[Any, Any]:
        damped = jnp.hypot(values, ridge * values[0])[:, None]
        kept = values[:, None] / damped
        system = (1 + _JITTER) * jnp.eye(len(values)) - kept * gram * kept.T
        solution = solved_positive(system, kept * moments)
        errors = ((lost @ (kept * solution) - targets[rows]) ** 2).sum(axis=0)
        return regression.right.T @ (solution / damped), errors

    return jax.lax.map(solve, ridges)


@quick_jit
def _simulate(dictionary: Dictionary, steps: Any, starts: Any) -> Any:
    return jax.vmap(partial(dictionary.simulate, count=_STEPS))(steps, starts)
