"""Levenberg-Marquardt on the cost of a free simulation, which `shooting.best_attempt` defines."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from ...numerics.backend import Array, solved_positive
from ...numerics.compiling import quick_jit
from .dictionary import Untrained
from .recurrence import Weights
from .shooting import BATCH, Attempt, Segments, best_attempt, over_rows, restarts

# Each iteration tries these multiples of the last damping at once, and keeps the best. That search
# takes the place of `next_damping`, since a Jacobian costs far more than a simulation.
_TRIES = np.geomspace(0.03, 5.0, BATCH)
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-14, 1e-4, 1e4
# It stops once the cost of a coordinate has fallen by less than this, so many times in a row.
_LEAST_GAIN, _PATIENCE = 3e-3, 3


class _Proposals(NamedTuple):
    # With a first axis for the dampings.
    weights: Weights
    shifts: Float[Array, "damping segment depth rank"]
    curvature: Float[Array, "weight weight"]


def refine(
    untrained: Untrained, now: Attempt, segments: Segments, horizon: int, most: int
) -> tuple[Attempt, int]:
    """The best attempt, and the number of iterations. `now` must have the same horizon."""
    # Without state feedback or hidden units, the errors are linear in the weights.
    linear = not (untrained.model.depth or now.weights.hidden.size)
    damping, idle, done = _LEAST_DAMPING if linear else _FIRST_DAMPING, 0, 0
    while done < most and idle < (1 if linear else _PATIENCE) and damping < _MOST_DAMPING:
        if (np.asarray(now.squares) < 2 * untrained.floor).all():
            break
        weights, shifts, _ = _proposals(untrained, now, segments, horizon, damping * _TRIES)
        found, done = best_attempt(untrained, weights, shifts, segments, horizon), done + 1
        if (gain := float(now.cost) - float(found.cost)) > 0:
            now, damping = found, max(damping * _TRIES[int(found.index_in_batch)], _LEAST_DAMPING)
            idle = 0 if gain > _LEAST_GAIN * untrained.model.rank else idle + 1
        else:
            damping *= _TRIES[-1] / _TRIES[0]
    return now, done


def curvature(
    untrained: Untrained, now: Attempt, segments: Segments
) -> Float[np.ndarray, "weight weight"]:
    """A change `d` of the best weights raises the cost by about `d @ curvature @ d`."""
    return np.asarray(_proposals(untrained, now, segments, segments.steps, _TRIES).curvature)


@quick_jit
def _proposals(
    untrained: Untrained, now: Attempt, segments: Segments, horizon: Any, dampings: Any
) -> _Proposals:
    """A Gauss-Newton step with each damping."""
    (flat, unravel), count = ravel_pytree(now.weights), len(segments.used)
    penalties = ravel_pytree(untrained.penalties)[0]
    scales = (segments.used.sum() * now.squares) ** -0.5
    slopes = _sensitivities(untrained, now, segments, horizon) * scales[None, None, :, None]
    # With the errors as a last column, one product also gives the direction of descent.
    errors = (now.errors * scales[None, None])[..., None]
    rows = jnp.where(segments.used[..., None, None], jnp.concatenate([slopes, errors], axis=3), 0.0)
    rows, size = rows.reshape(count, -1, rows.shape[-1]), now.shifts[0].size
    stacked = rows.reshape(-1, rows.shape[-1])
    products = (stacked.T @ stacked)[size:-1, size:]
    diagonal, shifts = jnp.diag(products) + penalties, now.shifts.reshape(count, size)
    solved = jnp.zeros((count, size, len(flat) + 1))
    if size:
        # A shift acts on its own segment alone, so it is eliminated there (a Schur complement).
        prior = jnp.tile(scales**2, untrained.model.depth)
        crossed = jnp.einsum("lrs,lrw->lsw", rows[..., :size], rows)
        coupling = crossed[..., size:].at[..., -1].add(-prior[None] * shifts)
        own = crossed[..., :size] + jnp.diag(prior)[None]
        solved = jax.lax.map(lambda x: solved_positive(*x), (own, coupling))
        products -= jnp.einsum("lsw,lsv->wv", coupling[..., :-1], solved)

    def proposal(damping: Any) -> Any:
        damped = products[:, :-1] + jnp.diag(penalties + damping * diagonal)
        change = solved_positive(damped, products[:, -1] - penalties * flat)
        moved = shifts + solved[..., -1] / (1 + damping) - solved[..., :-1] @ change
        return unravel(flat + change), moved.reshape(now.shifts.shape)

    weights, moved = jax.lax.map(proposal, dampings)
    return _Proposals(weights, moved, products[:, :-1] + jnp.diag(penalties))


def _sensitivities(
    untrained: Untrained, now: Attempt, segments: Segments, horizon: Any
) -> Float[Array, "segment step rank shift+weight"]:
    """The derivative of each simulated row, by the chain rule along its segment."""
    model, size = untrained.model, now.shifts[0].size

    def local(history: Any, drive: Any, of_params: Any) -> Any:
        def by_weights(weights: Any) -> Any:
            return model.step(weights, history, drive, of_params)[0]

        def by_history(history: Any) -> Any:
            return model.step(now.weights, history, drive, of_params)[0]

        parts = [x.reshape(model.rank, -1) for x in jax.jacrev(by_weights)(now.weights)]
        direct = jnp.concatenate([jnp.zeros((model.rank, size)), *parts], axis=1)
        return direct, jax.jacfwd(by_history)(history).reshape(model.rank, size) if size else None

    direct, by_history = over_rows(local, model, now.history, segments)
    if not size:
        return direct

    def chain(carried: Any, row: Any) -> Any:
        restart, own, slopes = row
        carried = jnp.where(restart, 0.0, carried)
        total = own + (slopes[:, :, None] * carried[None]).sum(axis=1)
        return jnp.concatenate([total, carried])[:size], total

    def segment(parts: Any) -> Any:
        shift_map, own, slopes = parts
        first = jnp.kron(shift_map, jnp.eye(model.rank)) @ jnp.eye(size, direct.shape[-1])
        return jax.lax.scan(chain, first, (restarts(segments.steps, horizon), own, slopes))[1]

    return jax.lax.map(segment, (segments.shift_map, direct, by_history))
