"""Linear least squares: the first weights, and the readout of the other coordinates."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ...numerics.backend import solved_positive
from .dictionary import Untrained
from .recurrence import Recurrence, Weights
from .shooting import BATCH, Attempt, Segments, best_attempt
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
    model, count = untrained.model, len(untrained.nonlinear)
    values = segments.at(model, model.weights, segments.history).values[:count]
    steps = (segments.targets - segments.history[:, :, :1].sum(axis=2)) / model.increments
    columns = np.concatenate([values, np.moveaxis(steps, -1, 0)]) * segments.used
    grams = [_gram(columns, segments.used, x) for x in (_WINDOWS if model.depth else (1,))]
    batches = [(gram, _RIDGES) for gram in grams]
    if model.depth and model.rank > _FEW:
        batches.append((grams[0], _DAMPED))
    return [_solved(untrained, *batch) for batch in batches]


def first_attempt(untrained: Untrained, batches: list[Weights], segments: Segments) -> Attempt:
    """The regression that simulates the segments best."""
    shifts = np.zeros((BATCH, *segments.shifts_shape))
    found = [
        best_attempt(untrained, weights, shifts, segments, segments.steps) for weights in batches
    ]
    return min(found, key=lambda x: x.cost)


def completed(
    untrained: Untrained, attempt: Attempt, segments: Segments, rest: np.ndarray
) -> Completed:
    """The model with its readout of the `rest`, and the variances of its initial Kalman filter."""
    model, used, weights, errors = untrained.model, segments.used, attempt.weights, attempt.errors
    rows = segments.at(model, weights, attempt.history)
    blinded = dataclasses.replace(rows, drive=_without_earlier_controls(model, segments))
    blind = np.mean((blinded.leading(weights.output) - rows.leading(weights.output))[used] ** 2, 0)
    squares = np.mean(errors[used] ** 2, axis=0)
    white = (np.diff(errors, axis=1)[used[:, 1:] & used[:, :-1]] ** 2).sum(axis=0) / used.sum() / 2
    start = model.start._replace(noise=np.minimum(white, squares) + _TINY, blind=blind)
    readout = model.readout
    if readout.size:
        ridges = untrained.penalties.output[:, 0] * squares.mean() + _TINY
        values, rest = rows.values[:, used], rest[used]
        matrix = values @ values.T / len(rest) + np.diag(ridges)
        readout = solved_positive(matrix, values @ rest / len(rest))
        squares = np.append(squares, np.mean((values.T @ readout - rest) ** 2, axis=0))
    model = dataclasses.replace(model, weights=weights, readout=readout, start=start)
    return Completed(model, squares)


def _without_earlier_controls(
    model: Recurrence, segments: Segments
) -> Float[np.ndarray, "segment step drive"]:
    """A query's first step knows two samples of the controls, and holds the older one."""
    entries = np.arange(segments.drive.shape[-1])
    taps = model.filters.unflattened(entries.copy(), model.rank + segments.points.shape[-1]).taps
    entries[taps[2:]] = taps[1:2]
    return segments.drive[..., entries]


def _gram(
    columns: Float[np.ndarray, "column segment step"], used: np.ndarray, window: int
) -> Float[np.ndarray, "column column"]:
    """Of the rows under a triangle of twice the window's width, where all of those are used."""
    whole = _averaged(_averaged(used.astype(float), window), window) > 1 - 1e-9
    rows = (_averaged(_averaged(columns, window), window) * whole).reshape(len(columns), -1)
    return rows @ rows.T / max(whole.sum(), 1)


def _averaged(values: Float[np.ndarray, "... step"], window: int) -> np.ndarray:
    if window == 1:
        return values
    changes = values / window
    changes[..., window:] -= values[..., :-window] / window
    return np.cumsum(changes, axis=-1, out=changes)


def _solved(untrained: Untrained, gram: np.ndarray, ridges: np.ndarray) -> Weights:
    """One for each of the ridges."""
    first, count = untrained.model.weights, len(untrained.nonlinear)
    outputs = np.full((len(ridges), *first.output.shape), _FIRST_UNIT_OUTPUT)
    for output, (on_linear, on_nonlinear, least_tolerance) in zip(outputs, ridges, strict=True):
        damping = untrained.damping * max(least_tolerance, untrained.tolerance) ** 2
        plain = np.where(untrained.nonlinear > 0, on_nonlinear, on_linear)
        matrix = gram[:count, :count] + np.diag(plain + damping)
        pull = damping[:, None] * untrained.forgetting
        output[:count] = solved_positive(matrix, gram[:count, count:] + pull)
    return Weights(outputs, np.stack([first.hidden] * len(ridges)))
