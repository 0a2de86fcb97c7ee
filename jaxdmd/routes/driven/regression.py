"""Linear least squares: the first weights, and the readout of the other coordinates."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...numerics.backend import Array, solved_positive
from ...numerics.compiling import quick_jit
from .dictionary import Untrained
from .recurrence import Recurrence, Weights
from .shooting import BATCH, Attempt, Segments, best_attempt, over_rows
from .testing import Completed

# Noise in the history biases a one-step regression. Averaging both of its sides over some steps
# keeps the equation, and takes out much of the noise.
_WINDOWS = (1, 4, 16, 48)
# A batch each. A row has the ridges on the linear and on the nonlinear monomials, and the least
# tolerance: many coordinates that a model misses by much need as much damping to stay stable.
_RIDGES = np.array([[1e-14, 1e-14, 0], [1e-7, 1e-6, 0], [1e-9, 1e6, 0]])
_DAMPED = np.array([[1e-14, 1e-10, 1e-4], [1e-14, 1e-8, 1e-3], [1e-14, 1e-6, 1e-2]])
# Up to this rank, the damped batch is not tried.
_FEW = 2
# Small enough to leave the linear model as it is, and to give the hidden units a gradient.
_FIRST_UNIT_OUTPUT = 1e-3
_TINY = 1e-13


def regressions(untrained: Untrained, segments: Segments) -> list[Weights]:
    """One-step regressions, in batches."""
    model = untrained.model
    values = _observables(model, model.weights, segments.history, segments)[0]
    batches = [(window, _RIDGES) for window in (_WINDOWS if model.depth else (1,))]
    if model.depth and model.rank > _FEW:
        batches.append((1, _DAMPED))
    return [_regressions(untrained, values, segments, *batch) for batch in batches]


def first_attempt(untrained: Untrained, batches: list[Weights], segments: Segments) -> Attempt:
    """The regression that simulates the segments best."""
    shifts = np.zeros((BATCH, *segments.shifts_shape))
    found = [
        best_attempt(untrained, weights, shifts, segments, segments.steps) for weights in batches
    ]
    return min(found, key=lambda x: float(x.cost))


def completed(
    untrained: Untrained, attempt: Attempt, segments: Segments, rest: np.ndarray
) -> Completed:
    """The model with its readout of the `rest`, and the variances of its initial Kalman filter."""
    model, used = untrained.model, np.asarray(segments.used)
    values, blind = _observables(model, attempt.weights, attempt.history, segments)
    weights, errors, blind = jax.device_get((attempt.weights, attempt.errors, blind))
    squares = np.mean(errors[used] ** 2, axis=0)
    white = (np.diff(errors, axis=1)[used[:, 1:] & used[:, :-1]] ** 2).sum(axis=0) / used.sum() / 2
    start = model.start._replace(noise=np.minimum(white, squares) + _TINY, blind=blind)
    readout = model.readout
    if readout.size:
        ridges = untrained.penalties.output[:, 0] * squares.mean() + _TINY
        readout, missed = jax.device_get(
            _readout(values, rest * used[..., None], ridges, used.sum())
        )
        squares = np.append(squares, missed)
    model = dataclasses.replace(model, weights=weights, readout=readout, start=start)
    return Completed(model, squares)


@quick_jit
def _observables(
    model: Recurrence, weights: Weights, history: Any, segments: Segments
) -> tuple[Any, Any]:
    """At each row, and the mean square by which a step changes without the earlier controls."""
    constants = model.rank + segments.points.shape[-1]

    def at_row(history: Any, drive: Any, of_params: Any) -> Any:
        # A query's first step knows two samples of the controls, and holds the older one.
        parts = model.filters.unflattened(drive, constants)
        held = parts._replace(taps=jnp.asarray(parts.taps).at[2:].set(parts.taps[1:2]))
        drives = jnp.stack([drive, held.flat()])
        leading, values = jax.vmap(lambda x: model.step(weights, history, x, of_params))(drives)
        return values[0], leading[1] - leading[0]

    values, blind = (
        x * segments.used[..., None] for x in over_rows(at_row, model, history, segments)
    )
    return values, (blind**2).sum(axis=(0, 1)) / segments.used.sum()


@quick_jit
def _regressions(
    untrained: Untrained, values: Any, segments: Segments, window: Any, ridges: Any
) -> Weights:
    """One for each of the ridges."""
    model, count = untrained.model, len(untrained.nonlinear)
    steps = (segments.targets - segments.history[:, :, :1].sum(axis=2)) / model.increments[
        None, None
    ]
    used = segments.used[..., None].astype(float)
    rows = jnp.concatenate([values[..., :count], steps * used, used], axis=2)
    if model.depth:
        rows = _averaged(rows, window)
    rows = rows.reshape(-1, rows.shape[-1])
    # The last column is the share of a window's rows that are used.
    whole = rows[:, -1:] > 1 - 1e-9
    rows = rows[:, :-1] * whole
    gram = rows.T @ rows / jnp.maximum(whole.sum(), 1)

    def for_ridge(ridge: Any) -> Weights:
        on_linear, on_nonlinear, least_tolerance = ridge
        damping = untrained.damping * jnp.maximum(least_tolerance, untrained.tolerance) ** 2
        plain = jnp.where(untrained.nonlinear > 0, on_nonlinear, on_linear)
        matrix = gram[:count, :count] + jnp.diag(plain + damping)
        pull = damping[:, None] * untrained.forgetting
        solution = solved_positive(matrix, gram[:count, count:] + pull)
        output = jnp.full_like(model.weights.output, _FIRST_UNIT_OUTPUT).at[:count].set(solution)
        return model.weights._replace(output=output)

    return jax.lax.map(for_ridge, ridges)


@quick_jit
def _readout(values: Any, rest: Any, ridges: Any, count: Any) -> tuple[Any, Any]:
    values, rest = (x.reshape(-1, x.shape[-1]) for x in (values, rest))
    readout = solved_positive(values.T @ values / count + jnp.diag(ridges), values.T @ rest / count)
    return readout, ((values @ readout - rest) ** 2).sum(axis=0) / count


def _averaged(rows: Float[Array, "segment step column"], window: Any) -> Any:
    """Under a triangle of twice the window's width, as two running means give."""
    steps = jnp.arange(rows.shape[1])

    def advance(sums: Any, step: Any) -> Any:
        now, back, further = (rows[:, step - k * window] * (step >= k * window) for k in range(3))
        slope, total = sums
        slope = slope + now - 2 * back + further
        return (slope, total + slope), total + slope

    sums = jax.lax.scan(advance, (jnp.zeros_like(rows[:, 0]),) * 2, steps)[1].swapaxes(0, 1)
    return jnp.where(window == 1, rows, sums / window**2)
