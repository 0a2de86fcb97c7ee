"""Which arrays of a sweep become fields, and the states that they give at each step."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from ...data.geometry import NODES
from .series import FROM_ROWS, ArrayKey, BrokenStep, Cells, Series, Step

# The coordinates, as one more array. No array of a file has an empty name.
COORDINATES = ArrayKey("", False)
# Nodes are the same within this share of their size: one run may be in single precision.
_SAME_PLACE = 2 * float(np.finfo(np.float32).eps)


class Changed(ValueError):
    """An array that was taken for constant is not."""

    def __init__(self, key: ArrayKey, where: str) -> None:
        name = key.name or NODES
        super().__init__(
            f"{where}: {name!r} changes, though it is the same in the steps that were sampled to "
            f"find the fields. Name the arrays to fit with states=, {name!r} among them."
        )
        self.key = key


@contextlib.contextmanager
def located(series: Series, index: int) -> Iterator[str]:
    """Yields the words for a step, and puts them before the cause if it is broken."""
    timed = not series.steady or len(series.times) > 1
    where = f"The run {series.origin}" + f", at t = {series.times[index]:g}" * timed
    option = "keep=" if series.steady else "time_range="
    try:
        yield where
    except BrokenStep as cause:
        raise ValueError(
            f"{where}: {cause}. Write the step again, or leave it out with {option} or "
            "faults='drop'."
        ) from None


def values_of(step: Step, key: ArrayKey) -> Shaped[np.ndarray, "site component"]:
    arrays = step.arrays | step.partial
    if key != COORDINATES and key not in arrays:
        raise BrokenStep(f"the array {key.name!r} is missing, which states= can leave out")
    values = step.nodes if key == COORDINATES else arrays[key]()
    return values.reshape(len(values), -1)


def is_same(key: ArrayKey, values: np.ndarray, first: np.ndarray) -> bool:
    if np.array_equal(values, first, equal_nan=True):
        return True
    if key != COORDINATES:
        return False
    # Far from the origin, only what single precision holds exactly can have been rounded to it.
    rounded = any(np.array_equal(x, x.astype(np.float32)) for x in (values, first))
    size = np.abs(first).max() if rounded else np.ptp(first, axis=0).max()
    return bool(np.abs(values - first).max() <= _SAME_PLACE * size)


def require_cells(step: Step, cells: Cells, where: str, first: str) -> None:
    if step.cells != cells:
        ours, theirs = (f"{each.size} cells on {each.nodes} nodes" for each in (step.cells, cells))
        theirs = "as many, joined or numbered otherwise" if ours == theirs else theirs
        raise ValueError(
            f"{where}: the mesh has {ours}, but {first} starts with {theirs}. All steps need the "
            "same cells. Restore any missing piece, or move one mesh onto each shape and sample "
            "the steps on it, as 'Runs that were meshed anew' in docs/meshes.md shows."
        )


@dataclasses.dataclass(frozen=True)
class StateLayout:
    origin: str
    cells: Cells
    # The shape of each array that is fitted, in the order of the channels.
    fitted: dict[ArrayKey, tuple[int, ...]]
    # What is checked at each step to have kept these values.
    constant: dict[ArrayKey, np.ndarray]
    dtype: np.dtype
    # The tensors whose channels keep the order of the first run's file.
    by_rows: frozenset[ArrayKey]

    @property
    def channels(self) -> int:
        return sum(sites * components for sites, components in self.fitted.values())

    def state(self, step: Step, where: str) -> Float[np.ndarray, " channel"]:
        require_cells(step, self.cells, where, self.origin)
        parts = [values_of(step, key) for key in self.fitted]
        for (key, shape), values in zip(self.fitted.items(), parts, strict=True):
            if values.shape != shape:
                raise ValueError(
                    f"{where}: {key.name!r} has {values.shape[1]} component(s), but {shape[1]} in "
                    f"{self.origin}. Write all steps alike, or leave it out with states=."
                )
        for key, first in self.constant.items():
            if not is_same(key, values_of(step, key), first):
                raise Changed(key, where)
        parts = [
            values[:, np.argsort(FROM_ROWS)] if key in self.by_rows else values
            for key, values in zip(self.fitted, parts, strict=True)
        ]
        return np.concatenate([values.ravel() for values in parts], dtype=self.dtype)


@dataclasses.dataclass(frozen=True)
class StepsOnDisk:
    """The states of a run, (time, channel), read from its files when they are indexed."""

    series: Series
    rows: Int[np.ndarray, " time"]
    layout: StateLayout
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.layout.channels

    @property
    def dtype(self) -> np.dtype:
        return self.layout.dtype

    def __len__(self) -> int:
        return len(self.rows)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        times, channels = index if isinstance(index, tuple) else (index, slice(None))
        rows = self.rows[times]
        width = np.broadcast_to(0, self.layout.channels)[channels].shape
        block = np.empty((*rows.shape, *width), self.dtype)
        read: Callable[[int], Step] = self.series.open()
        for place, row in np.ndenumerate(rows):
            with located(self.series, int(row)) as where:
                block[place] = self.layout.state(read(int(row)), where)[channels]
        return block
