"""Steady runs as the rest of the library reads them: each is a run of one snapshot."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..utils.checks import is_traced
from .masking import as_numpy

_LAYOUT = "Without times the layout is (run, channel)"


@dataclasses.dataclass(frozen=True)
class WithTimeAxis:
    """An array that stays on disk, with an axis of length 1 before its last."""

    source: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.source.shape[:-1], 1, self.source.shape[-1])

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> Any:
        return self.source.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Any:
        *run, times, channels = index
        return as_numpy(self.source[(*run, channels)])[None][times]


def as_snapshots(states: Any, runs: int) -> Any:
    """`(run, 1, channel)`, or one `(1, channel)` a run. A number a run is one channel."""
    if not hasattr(states, "shape"):
        return _each(states)
    shape = tuple(states.shape)
    if shape == (runs,):
        return (states if is_traced(states) else as_numpy(states[:]))[:, None, None]
    if len(shape) == 2 and shape[0] == runs:
        return _with_time_axis(states)
    remedy = "check that params belongs to these states"
    if shape[1:] == (runs,):
        remedy = "try states.T"
    elif shape[:1] == (runs,):
        remedy = "give the times, or try states.reshape(len(states), -1)"
    raise ValueError(f"states has shape {shape} but there are {runs} runs. {_LAYOUT}: {remedy}.")


def _each(states: Sequence[Any]) -> list[Any]:
    runs = []
    for index, run in enumerate(states):
        shape = tuple(run.shape)
        if len(shape) > 2 or shape[:-1] not in ((), (1,)):
            raise ValueError(
                f"run {index} has shape {shape}. {_LAYOUT}: give the times, or try run.ravel()."
            )
        runs.append(run if shape[:-1] else _with_time_axis(run if shape else run.reshape(1)))
    return runs


def _with_time_axis(array: Any) -> Any:
    return array[..., None, :] if isinstance(array, np.ndarray | jax.Array) else WithTimeAxis(array)
