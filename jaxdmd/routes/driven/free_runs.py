"""Simulations of several pieces of the runs, each from its first states."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ...numerics.compiling import quick_jit
from .recurrence import Memory


def free_runs(
    model: Any,
    begin: Callable[[Float[np.ndarray, " known"], int], tuple[Memory, Any]],
    variances: Float[np.ndarray, "start known"],
    controls: Float[np.ndarray, "piece row control"],
    points: Float[np.ndarray, "piece param"],
) -> Float[np.ndarray, "start piece row coordinate"]:
    """`begin(variances, piece)` gives the memory after a piece's first rows, and those rows.

    Its Kalman filter is slow to compile and quick to run, so it takes one piece at a time: that
    program then serves any number of pieces of any length.
    """
    begun = [begin(own, piece) for own in variances for piece in range(len(points))]
    memories, firsts = jax.tree.map(lambda *parts: np.stack(parts), *begun)
    pieces = np.tile(np.arange(len(points)), len(variances))
    later = _continued(model, memories, controls[pieces, firsts.shape[1] :], points[pieces])
    rows = np.concatenate([firsts, later], axis=1)
    return rows.reshape(len(variances), len(points), *rows.shape[1:])


@quick_jit
def _continued(model: Any, memories: Memory, controls: Any, points: Any) -> Any:
    of_params, advance = jax.vmap(model.of_params)(points), jax.vmap(model.advance)
    rows = jax.lax.scan(lambda x, u: advance(x, u, of_params), memories, controls.swapaxes(0, 1))[1]
    return rows.swapaxes(0, 1)
