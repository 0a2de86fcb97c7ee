"""Whether the fill value of an HDF5 or Zarr array marks a gap, or is a value like the others."""

import math
from typing import Any

import numpy as np
from jaxtyping import Shaped

from .faults import is_code

# The values in each of the three blocks that stand for a large array.
_BLOCK = 2**18
# A value is near the others within this share of their span.
_NEAR = 0.25


def sample(array: Any) -> Shaped[np.ndarray, " value"]:
    """The distinct finite values of a small array, or of a large one's start, middle and end."""
    room, sizes = _BLOCK, list[int]()
    for length in reversed(array.shape):
        sizes.insert(0, min(length, room))
        room //= max(sizes[0], 1)
    spare = np.subtract(array.shape, sizes)
    blocks = []
    for corner in {tuple((share * spare).astype(int).tolist()) for share in (0, 0.5, 1)}:
        index = tuple(slice(at, at + size) for at, size in zip(corner, sizes, strict=True))
        blocks.append(np.ma.compressed(array[index]))
    values = np.unique(np.concatenate(blocks))
    return values[np.isfinite(values)]


def is_among(value: float, values: Shaped[np.ndarray, " value"]) -> bool:
    """Whether it lies between the others, or just beyond them as a start or a wall may."""
    others = values[values != value].astype(float)
    if len(others) < 2:
        return False
    low, high = others.min(), others.max()
    slack = (high - low) * max(_NEAR, 1 / (len(others) - 1))
    # The other sign, as in -1 beside densities, is the usual way to mark a gap.
    other_sign = value < 0 <= low or high <= 0 < value
    return bool(low - slack <= value <= high + slack and not other_sign)


def is_true_value(fill: Any, array: Any) -> bool:
    """Only if nothing suggests that it stands for a part that was left out."""
    dtype = np.dtype(array.dtype)
    extreme = dtype.kind in "iu" and not np.iinfo(dtype).min + 1 < fill < np.iinfo(dtype).max
    if dtype.kind == "c" or extreme or not np.isfinite(fill) or is_code(float(fill)):
        return False
    # Zarr stores no chunk that holds only the fill value, so one that is absent proves nothing.
    whole = hasattr(array, "nchunks") or is_whole(array)
    return whole and is_among(fill, sample(array)) and not _ends_in(fill, array)


def is_sampled_in_part(array: Any) -> bool:
    return math.prod(array.shape) > _BLOCK


def may_hold(fill: Any, array: Any) -> bool:
    return is_sampled_in_part(array) or fill in sample(array)


def is_whole(array: Any) -> bool:
    """Whether all of an HDF5 dataset has storage of its own."""
    if getattr(array, "is_virtual", True):
        return False
    if array.chunks is None:
        return bool(array.external or array.id.get_storage_size())
    grid = (-(-length // size) for length, size in zip(array.shape, array.chunks, strict=True))
    return bool(array.id.get_num_chunks() >= math.prod(grid))


def _ends_in(fill: Any, array: Any) -> bool:
    """Storage is given out before it is written, so a run that broke off ends in the fill value."""
    if len(array.shape) < 2:
        return False
    runs = np.ndindex(array.shape[:1] if len(array.shape) > 2 else ())
    return any(np.all(array[(*run, -1)] == fill) for run in runs)
