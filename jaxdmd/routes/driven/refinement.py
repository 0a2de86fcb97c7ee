"""Levenberg-Marquardt on the cost of a free simulation, which `shooting.best_attempt` defines."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from ...numerics.backend import solved_positive
from ...numerics.threads import stop_if_abandoned
from .dictionary import Untrained
from .recurrence import FARTHEST, Weights
from .shooting import BATCH, Attempt, Segments, best_attempt

# This penalty holds a weight at zero.
REMOVED = 1e14
# Each iteration tries these multiples of the last damping at once, and keeps the best. That search
# takes the place of `next_damping`, since a Jacobian costs far more than a simulation.
_TRIES = np.geomspace(0.03, 5.0, BATCH)
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-14, 1e-4, 1e4
# It stops once the cost of a coordinate has fallen by less than this, so many times in a row.
_LEAST_GAIN, _PATIENCE = 3e-3, 3


def refine(
    untrained: Untrained, now: Attempt, segments: Segments, horizon: int, most: int
) -> tuple[Attempt, int]:
    """The best attempt, and the number of iterations. `now` must have the same horizon."""
    # Without state feedback or hidden units, the errors are linear in the weights.
    linear = not (untrained.model.depth or now.weights.hidden.size)
    damping, idle, done = _LEAST_DAMPING if linear else _FIRST_DAMPING, 0, 0
    quadratic = None
    while done < most and idle < (1 if linear else _PATIENCE) and damping < _MOST_DAMPING:
        stop_if_abandoned()
        if (now.squares < 2 * untrained.floor).all():
            break
        quadratic = quadratic or _quadratic(untrained, now, segments, horizon)
        weights, shifts = quadratic.steps(damping * _TRIES)
        found, done = best_attempt(untrained, weights, shifts, segments, horizon), done + 1
        if (gain := now.cost - found.cost) > 0:
            now, quadratic = found, None
            damping = max(damping * _TRIES[found.index_in_batch], _LEAST_DAMPING)
            idle = 0 if gain > _LEAST_GAIN * untrained.model.rank else idle + 1
        else:
            damping *= _TRIES[-1] / _TRIES[0]
    return now, done


def curvature(
    untrained: Untrained, now: Attempt, segments: Segments
) -> Float[np.ndarray, "weight weight"]:
    """A change `d` of the best weights raises the cost by about `d @ curvature @ d`."""
    quadratic = _quadratic(untrained, now, segments, segments.steps)
    matrix = np.diag(untrained.penalties.flat())
    matrix[np.ix_(quadratic.free, quadratic.free)] = quadratic.matrix
    return matrix


@dataclasses.dataclass(frozen=True)
class _Quadratic:
    """Gauss and Newton's model of the cost about an attempt, in the remaining weights."""

    now: Attempt
    free: Bool[np.ndarray, " weight"]
    matrix: Float[np.ndarray, "free free"]
    descent: Float[np.ndarray, " free"]
    # How the best shifts follow a change of the weights. The last column is their own step.
    shifts: Float[np.ndarray, "segment shift free+1"]

    def steps(self, dampings: Float[np.ndarray, " damping"]) -> tuple[Weights, np.ndarray]:
        """The weights and the shifts after a step with each damping."""
        diagonal, now = np.diag(np.diag(self.matrix)), self.now
        changes = np.array(
            [solved_positive(self.matrix + x * diagonal, self.descent) for x in dampings]
        )
        flat = np.zeros((len(dampings), len(self.free)))
        flat[:, self.free] = now.weights.flat()[self.free] + changes
        moves = self.shifts @ np.column_stack([-changes, 1 / (1 + dampings)]).T
        moves = np.moveaxis(moves, -1, 0).reshape(len(dampings), *now.shifts.shape)
        return now.weights.shaped(flat), now.shifts + moves


def _quadratic(untrained: Untrained, now: Attempt, segments: Segments, horizon: int) -> _Quadratic:
    penalties, size = untrained.penalties.flat(), now.shifts[0].size
    free, scales = penalties < REMOVED, (segments.used.sum() * now.squares) ** -0.5
    rows = _sensitivities(untrained, now, segments, horizon, free, scales)
    rows = rows.reshape(len(rows), -1, rows.shape[-1])
    stacked = rows.reshape(-1, rows.shape[-1])
    products = (stacked.T @ stacked)[size:-1, size:]
    # A shift acts on its own segment alone, so it is eliminated there (a Schur complement).
    prior = np.tile(scales**2, untrained.model.depth)
    crossed = rows[..., :size].mT @ rows
    own, coupling = crossed[..., :size] + np.diag(prior), crossed[..., size:]
    coupling[..., -1] -= prior * now.shifts.reshape(len(rows), size)
    shifts = np.array(list(map(solved_positive, own, coupling))) if size else coupling
    products -= np.tensordot(coupling[..., :-1], shifts, ((0, 1), (0, 1)))
    descent = products[:, -1] - (penalties * now.weights.flat())[free]
    return _Quadratic(now, free, products[:, :-1] + np.diag(penalties[free]), descent, shifts)


def _sensitivities(
    untrained: Untrained,
    now: Attempt,
    segments: Segments,
    horizon: int,
    free: Bool[np.ndarray, " weight"],
    scales: Float[np.ndarray, " rank"],
) -> Float[np.ndarray, "segment depth+step rank shift+free+1"]:
    """The derivative of each simulated row, by the chain rule along its segment, and times its
    scale. With the errors as a last column, one product also gives the direction of descent."""
    model, weights = untrained.model, now.weights
    count, steps, depth, rank = now.history.shape
    size, at_rows = depth * rank, segments.at(model, weights, now.history)
    # The first history comes before a segment's rows, the oldest state first.
    found = np.zeros((count, depth + steps, rank, size + free.sum() + 1))
    first = segments.shift_map[:, ::-1, None, :, None] * np.diag(scales)[:, None]
    found[:, :depth, :, :size] = first.reshape(count, depth, rank, size)
    rows, gains = found[:, depth:], scales * model.increments
    terms, coordinates = np.nonzero(free[: weights.output.size].reshape(-1, rank))
    for k in range(rank):
        own = np.flatnonzero(coordinates == k)
        # A slice is copied far faster.
        columns = slice(size, size + len(own)) if rank == 1 else size + own
        rows[:, :, k, columns] = np.moveaxis(gains[k] * at_rows.values[terms[own]], 0, -1)
    rows[..., size + len(terms) : -1] = scales[:, None] * at_rows.by_hidden(weights)
    is_held = np.abs(at_rows.leading(weights.output)) >= FARTHEST
    rows[is_held] = 0
    if depth:
        slopes = at_rows.by_history(weights) * (scales[:, None, None] / scales)
        slopes[is_held] = 0
        # After a restart the history is that of the runs.
        ages = np.where(np.arange(steps) < horizon, depth, np.arange(steps) % horizon)
        slopes *= (np.arange(depth) < ages[:, None])[:, None, :, None]
        slopes = slopes[..., ::-1, :].reshape(count, steps, rank, size)
        flat = found.reshape(count, -1, found.shape[-1])
        for step in range(steps):
            rows[:, step] += slopes[:, step] @ flat[:, step * rank : step * rank + size]
    rows[..., -1] = now.errors * scales
    found[:, :depth], rows[~segments.used] = 0, 0
    return found
