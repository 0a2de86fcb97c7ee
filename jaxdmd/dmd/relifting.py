"""A kernel DMD's relifted forecast as a compiled scan, for searches that take very many steps.

A step takes a fifth of NumPy's time. Sizes are rounded up, so that few shapes are compiled.
"""

import dataclasses
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Inexact, Int

from ..numerics.backend import Array
from ..numerics.compiling import quick_jit
from .kernel import Kernel
from .stepper import Stepper

# Channels are rounded up to multiples of the first; landmarks, history and steps of the second.
_FINE, _COARSE = 16, 64
# Otherwise two threads that meet a new shape would both compile it.
_dispatching = threading.Lock()


def compiled_forecast(stepper: Stepper, steps: int) -> Inexact[np.ndarray, "steps channel"]:
    """`stepper.forecast(steps)`, where it relifts with a `Kernel`."""
    encoder, history, kernel = stepper.encoder, stepper.history, stepper.encoder.lift
    assert isinstance(kernel, Kernel)
    (own, landmarks), channels = kernel.landmarks.shape, _rounded(history.shape[1], _FINE)
    stacked, landmarks = _rounded(own, channels), _rounded(landmarks, _COARSE)
    kernel = dataclasses.replace(
        kernel,
        centre=_padded(kernel.centre, 1, stacked),
        # Padded entries of a stacked state are divided by infinity, whatever they hold.
        width=np.where(np.arange(stacked) < own, kernel.width, np.inf)[None],
        metric=None if kernel.metric is None else _padded(kernel.metric, stacked, stacked),
        landmarks=_padded(kernel.landmarks, stacked, landmarks),
        squares=_padded(kernel.squares, 1, landmarks),
    )
    weights = _padded(encoder.directions @ stepper.advance, landmarks, channels)
    offset = _padded(encoder.offset[None] @ stepper.advance, 1, channels)
    rows = encoder.lag * np.arange(encoder.delays)
    taps = _padded(np.add.outer(channels * rows, np.arange(history.shape[1])).ravel(), stacked)
    recent, pieces = _padded(history, _rounded(len(history), _COARSE), channels), []
    for _ in range(0, steps, _COARSE):
        with _dispatching:
            recent, states = _scan(kernel, weights, offset, recent, taps)
        pieces.append(np.asarray(states))
    return np.concatenate(pieces)[:steps, : history.shape[1]]


def _rounded(size: int, step: int) -> int:
    step = max(step, 2 ** (size - 1).bit_length() // 8)
    return -(-size // step) * step


def _padded(array: Any, *shape: int) -> np.ndarray:
    padded = np.zeros(shape, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


@quick_jit
def _scan(
    kernel: Kernel,
    weights: Inexact[Array, "landmark channel"],
    offset: Inexact[Array, "1 channel"],
    history: Inexact[Array, "back channel"],
    taps: Int[Array, " stacked"],
) -> tuple[Inexact[Array, "back channel"], Inexact[Array, "step channel"]]:
    """`taps` are the places of a stacked state in the flattened history."""

    def step(history: Any, _: None) -> tuple[Any, Any]:
        state = kernel(history.ravel()[taps][None]) @ weights + offset
        return jnp.concatenate([state, history[:-1]]), state[0]

    return jax.lax.scan(step, history, length=_COARSE)
