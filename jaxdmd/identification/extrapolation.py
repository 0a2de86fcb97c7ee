"""An integrator of high order, for queries of a field that needs many steps of the fourth.

Gragg's midpoint rule is run with 2, 4, 6, ... steps, and extrapolated to a step of zero (Bulirsch
and Stoer, 1966). A scheme is a table with a row for each slope, so that one loop serves all orders.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array
from ..numerics.compiling import quick_jit
from .field import FARTHEST, Flow, VectorField, Written
from .pieces import Pieces
from .simulation import probe_steps, simulated

# The columns: whether the row begins a run of the rule, its share of the step, and its weight.
Scheme = Float[Array, "slope 3"]

_LEVELS = range(3, 9)
# It must take at most this share of the slopes, and have at most this many times the error.
_SAVING, _ALLOWANCE = 0.6, 1.2


def scheme_of(levels: int) -> Float[np.ndarray, "slope 3"]:
    """Of order `2 * levels`."""
    counts, rows = 2 * np.arange(1, levels + 1), []
    for count in counts:
        weight = np.prod(count**2 / (count**2 - counts[counts != count] ** 2))
        rows += [(k == 0, (1 + (k > 0)) / count, weight * (k == count - 1)) for k in range(count)]
    return np.array(rows, float)


def extrapolated(
    scheme: Scheme, flow: Flow, weights: Any, state: Any, dt: Any, written: Written = None
) -> Any:
    """The state after `dt`, without controls. It works on changes, which lose fewer digits."""

    def stage(carry: Any, row: Any) -> Any:
        (earlier, now, total), (begins, share, weight) = carry, row
        earlier, now = (1 - begins) * earlier, (1 - begins) * now
        later = earlier + share * dt * flow.slope(weights, state + now, jnp.zeros(0), written)
        return (now, later, total + weight * later), None

    change = jax.lax.scan(stage, (jnp.zeros_like(state),) * 3, scheme)[0][2]
    return jnp.clip(state + change, -FARTHEST, FARTHEST)


def quicker_scheme(field: VectorField, pieces: Pieces) -> Float[np.ndarray, "slope 3"] | None:
    """The shortest that follows the runs' steps as well as the field's own integrator, if any does.
    A refined field has taken up some of that one's error, so being more exact is not enough."""
    schemes = [x for x in map(scheme_of, _LEVELS) if len(x) <= _SAVING * 4 * field.substeps]
    if not schemes:
        return None
    arguments, truth = probe_steps(field, pieces)
    own = np.abs(simulated(field.flow, field.substeps, *arguments)[:, 1] - truth)
    padded = np.array([np.pad(x, ((0, len(schemes[-1]) - len(x)), (0, 0))) for x in schemes])
    found = np.asarray(_tried(padded, field.flow, *arguments[:2], arguments[2][:, 0]))
    errors = np.abs(found - truth) / _ALLOWANCE
    as_good = (errors.mean(axis=(1, 2)) <= own.mean()) & (errors.max(axis=(1, 2)) <= own.max())
    return schemes[int(as_good.argmax())] if as_good.any() else None


@quick_jit
def _tried(schemes: Any, flow: Flow, weights: Any, states: Any, steps: Any) -> Any:
    each = jax.vmap(extrapolated, (None, None, 0, 0, 0))
    return jax.lax.map(lambda scheme: each(scheme, flow, weights, states, steps), schemes)
