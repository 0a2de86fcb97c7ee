"""A field's prediction errors under an extended Kalman filter, with their derivatives.

With much drift the filter predicts one step at a time. Without any, it is a free simulation from
the best start, which is corrected only along directions that diverge. So the errors stay smooth in
the weights, also for a chaotic system.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array
from ..numerics.compiling import quick_jit
from ..numerics.threads import in_equal_parts
from .field import Flow, VectorField, runge_kutta
from .pieces import Pieces
from .quadratic import Quadratic

# The variance of a hidden state's first guess, over that of the noise.
_UNKNOWN = 1e6
# Derivatives need less accuracy than the state does.
_MOST_SUBSTEPS = 4


class Noise(NamedTuple):
    """Variances up to a common factor: of each sample, and what a usual step adds to a state."""

    measured: Float[Array, " output"]
    drift: Float[Array, " state"]


class Filtered(NamedTuple):
    quadratic: Quadratic
    # Each over its standard deviation, and the sum of the logarithms of those variances.
    errors: Float[np.ndarray, "piece step output"]
    log_variances: float
    # Each piece's first state, in the light of all its samples.
    starts: Float[np.ndarray, "piece state"]


def filtered(field: VectorField, pieces: Pieces, noise: Noise, terms: int) -> Filtered:
    """The derivatives are by the weights of the first `terms`."""
    arrays = pieces.steps, pieces.states, pieces.controls, pieces.observed
    weights, count = field.at(pieces.mus), terms * len(field.flow.gains)

    def of_half(half: Any) -> Any:
        own = (x[half] for x in (weights, *arrays))
        return jax.device_get(_filtered(field.flow, noise, field.substeps, *own))

    # Its loop keeps one core busy. There are two parts on any machine, for the same model on all.
    matrices, descents, errors, logs, starts = in_equal_parts(of_half, len(weights), 2)
    squares = (errors**2).sum(axis=(1, 2))
    quadratic = Quadratic(matrices[:, :count, :count], descents[:, :count, None], squares)
    return Filtered(quadratic, errors, float(logs.sum()), starts)


@quick_jit
def _filtered(flow: Flow, noise: Noise, substeps: Any, *pieces: Any) -> Any:
    return jax.vmap(lambda *piece: _of_piece(flow, noise, substeps, *piece))(*pieces)


def _of_piece(
    flow: Flow,
    noise: Noise,
    substeps: Any,
    weights: Any,
    steps: Any,
    states: Any,
    controls: Any,
    observed: Any,
) -> Any:
    size, outputs = states.shape[1], len(flow.gains)
    learned = jnp.eye(size)[:, size - outputs :] * flow.gains[None]

    def advance(belief: Any, row: Any) -> Any:
        (state, spread, slopes, start, joint), (dt, sample, before, after, seen) = belief, row

        def variational(columns: Any, share: Any) -> Any:
            y, control = columns[:, 0], before + share * (after - before)
            jacobian = jax.jacfwd(flow.slope, 1)(weights, y, control)
            terms = flow.terms(jnp.concatenate([y, control]))
            direct = (learned[:, None] * terms[None, :, None]).reshape(size, -1)
            own = jnp.hstack([flow.slope(weights, y, control)[:, None], 0 * jacobian, direct])
            return own + _product(jacobian, columns.at[:, 0].set(0))

        columns = jnp.hstack([state[:, None], jnp.eye(size), slopes])
        columns = runge_kutta(variational, columns, dt, jnp.minimum(substeps, _MOST_SUBSTEPS))
        state = flow.advance(weights, state, dt, before, after, substeps)
        transition, slopes = columns[:, 1 : 1 + size], columns[:, 1 + size :]
        spread = _product(transition, _product(spread, transition.T)) + jnp.diag(noise.drift)

        def observe(belief: Any, entry: Any) -> Any:
            state, spread, slopes, start, joint = belief
            variance = jnp.abs(spread[entry, entry]) + noise.measured[entry]
            scale = seen * variance**-0.5
            error, row = scale * (sample[entry] - state[entry]), scale * slopes[entry]
            gain, back = scale * spread[entry], scale * joint[:, entry]
            belief = (
                state + gain * error,
                spread - jnp.outer(gain, gain),
                slopes - jnp.outer(gain, row),
                start + back * error,
                joint - jnp.outer(back, gain),
            )
            return belief, (row, error, seen * jnp.log(variance))

        belief = state, (spread + spread.T) / 2, slopes, start, _product(joint, transition.T)
        return jax.lax.scan(observe, belief, jnp.arange(outputs))

    spread = jnp.diag(jnp.concatenate([noise.measured, _UNKNOWN * noise.measured])[:size])
    first = states[0], spread, jnp.zeros((size, weights.size)), states[0], spread
    rows = steps, states[1:], controls[:-1], controls[1:], observed[1:]
    last, (slopes, errors, logs) = jax.lax.scan(advance, first, rows)
    slopes = slopes.reshape(errors.size, -1)
    return slopes.T @ slopes, errors.ravel() @ slopes, errors, logs.sum(), last[3]


def _product(small: Any, other: Any) -> Any:
    """A batch of such tiny products is far quicker elementwise."""
    return sum(small[:, k, None] * other[k][None] for k in range(len(other)))
