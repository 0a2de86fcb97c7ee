"""Runs that stay where they are, and are read a block at a time."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped


@dataclasses.dataclass(frozen=True)
class RunOnDisk:
    """One run of a (run, time, channel) dataset, read a block at a time."""

    dataset: Any
    run: int
    ndim = 2

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape[1:]

    @property
    def dtype(self) -> np.dtype:
        return self.dataset.dtype

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return self.dataset.chunks

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.dataset[(self.run, *np.index_exp[index])]


class Field(NamedTuple):
    """One variable of one run, with the time first and any number of channel axes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    # Takes an index of the time, and a slice of the first channel axis if there is one.
    read: Callable[[tuple[Any, ...]], np.ndarray]


@dataclasses.dataclass(frozen=True)
class FlatRun:
    """Fields side by side as (time, channel)."""

    fields: list[Field]
    chunks: tuple[int, int] | None = None
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.fields[0].shape[0], sum(math.prod(field.shape[1:]) for field in self.fields)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(field.dtype for field in self.fields))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        times, channels = index if isinstance(index, tuple) else (index, slice(None))
        if isinstance(times, int | np.integer):
            return self[[times], channels][0]
        if isinstance(channels, slice) and channels.step in (None, 1):
            return self._block(times, *channels.indices(self.shape[1])[:2])
        return self._block(times, 0, self.shape[1])[:, channels]

    def _block(self, times: Any, start: int, stop: int) -> Shaped[np.ndarray, "time channel"]:
        rows = len(np.arange(self.shape[0])[times])
        parts = [np.empty((rows, 0), self.dtype)]
        for field in self.fields:
            width, inner = math.prod(field.shape[1:]), math.prod(field.shape[2:])
            first, last = max(start, 0), min(stop, width)
            if rows and first < last:
                outer = slice(first // inner, -(-last // inner))
                values = field.read((times, outer)[: len(field.shape)]).reshape(rows, -1)
                parts.append(values[:, first % inner :][:, : last - first])
            start, stop = start - width, stop - width
        return np.hstack(parts)
