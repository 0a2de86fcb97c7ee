"""Many simulations side by side, in shapes that one compiled program serves."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..numerics.compiling import quick_jit
from ..numerics.threads import threaded
from .field import Flow, VectorField
from .pieces import Pieces

_BATCH, _STEPS = 16, 64
# The integrator may cause this share of a step's error, and need do no better than this error.
_OF_ERROR, _EXACT = 0.03, 1e-11
_MOST_SUBSTEPS = 64
_PROBES = 4 * _BATCH


def simulated(
    flow: Flow,
    substeps: int,
    weights: Float[np.ndarray, "run term output"],
    starts: Float[np.ndarray, "run state"],
    steps: Float[np.ndarray, "run step"],
    controls: Float[np.ndarray, "run step+1 control"],
) -> Float[np.ndarray, "run step+1 state"]:
    """Each run with weights of its own, from and with its start."""
    count = steps.shape[1]
    steps = np.pad(steps, ((0, 0), (0, -count % _STEPS)))
    controls = np.pad(controls, ((0, 0), (0, -count % _STEPS), (0, 0)))

    def of_batch(first: int) -> np.ndarray:
        batch = np.minimum(first + np.arange(_BATCH), len(starts) - 1)
        own, parts = jax.device_put((flow, weights[batch])), [starts[batch, None]]
        for k in range(0, count, _STEPS):
            rows = steps[batch, k : k + _STEPS], controls[batch, k : k + _STEPS + 1]
            found = _simulated(*own, parts[-1][:, -1], *rows, substeps, min(count - k, _STEPS))
            parts.append(np.asarray(found))
        return np.concatenate(parts, axis=1)[:, : count + 1]

    # A single step is over before a thread has started.
    runs = (threaded if count > 1 else map)(of_batch, range(0, len(starts), _BATCH))
    return np.concatenate(list(runs))[: len(starts)]


def probe_steps(field: VectorField, pieces: Pieces) -> tuple[tuple[Any, ...], np.ndarray]:
    """Single steps from all over the runs: the arguments of `simulated`, and the true ends."""
    usable = np.argwhere(pieces.observed[:, 1:] & pieces.observed[:, :-1])
    piece, row = usable[np.linspace(0, len(usable) - 1, _PROBES).astype(int)].T
    both = piece[:, None], row[:, None] + np.arange(2)
    states, steps = pieces.states[both], pieces.steps[piece, row, None]
    return (field.at(pieces.mus[piece]), states[:, 0], steps, pieces.controls[both]), states[:, 1]


def with_enough_substeps(
    field: VectorField, pieces: Pieces, most: int = _MOST_SUBSTEPS
) -> VectorField:
    """Doubled until the integrator's error is small beside the field's own, over single steps."""
    arguments, truth = probe_steps(field, pieces)
    substeps, coarse = 1, simulated(field.flow, 1, *arguments)[:, 1]
    while substeps < most:
        fine = simulated(field.flow, 2 * substeps, *arguments)[:, 1]
        if np.abs(fine - coarse).mean() < _OF_ERROR * np.abs(fine - truth).mean() + _EXACT:
            break
        substeps, coarse = 2 * substeps, fine
    return dataclasses.replace(field, substeps=substeps)


@quick_jit
def _simulated(
    flow: Flow, weights: Any, starts: Any, steps: Any, controls: Any, substeps: Any, count: Any
) -> Any:
    advance = jax.vmap(flow.advance, (0, 0, 0, 0, 0, None))

    def step(k: Any, carry: Any) -> Any:
        rows = steps[:, k], controls[:, k], controls[:, k + 1]
        states = advance(weights, carry[0], *rows, substeps)
        return states, carry[1].at[:, k].set(states)

    empty = jax.numpy.zeros((*steps.shape, starts.shape[1]))
    return jax.lax.fori_loop(0, count, step, (starts, empty))[1]
